libcluster_sources += files()
