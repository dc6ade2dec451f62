daemon_sources += files(
  'entry.c',
  'inherited.c',
  'journald.c',
  'manager.c',
  'service.c',
)
daemon_dependencies += dependency('libsystemd', version: '>=246')
