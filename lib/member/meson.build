libcluster_sources += files('contact.c', 'grant.c', 'join.c', 'line.c', 'member.c', 'record.c', 'successor.c', 'watchdog.c')
