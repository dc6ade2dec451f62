daemon_sources += files('entry.c', 'inherited.c', 'journald.c', 'service.c')
daemon_sources += files(libsystemd.found() ? 'manager.c' : 'manager-absent.c')
