daemon_sources += files(
  'inherited.c',
  'manager.c',
  'service.c',
)
daemon_dependencies += dependency('libsystemd', version: '>=246')
