libcluster_sources += files('attach.c')
