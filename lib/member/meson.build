libcluster_sources += files('contact.c', 'join.c', 'line.c', 'member.c', 'record.c', 'watchdog.c')
