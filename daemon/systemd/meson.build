daemon_sources += files(
  'entry.c',
  'inherited.c',
  'journal.c',
  'manager.c',
  'service.c',
)
daemon_dependencies += dependency('libsystemd', version: '>=246')
