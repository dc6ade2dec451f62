daemon_sources += files('fact.c', 'image.c', 'journal.c', 'salvage.c', 'stamp.c', 'store.c')
