daemon_sources += files('adoption.c', 'restore.c')
