libcluster_sources += files('hub.c', 'hubfile.c', 'spawn.c', 'ticket.c', 'walkin.c')
