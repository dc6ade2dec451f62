libcluster_sources += files('error.c', 'fd.c', 'process.c', 'socket.c')
