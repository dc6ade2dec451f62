# Dependencies point from each of these folders to those before it.
daemon_sources = []
daemon_dependencies = [state_dep, dependency('liburing'), libsystemd]
subdir('loop')
subdir('journal')
subdir('registry')
subdir('systemd')
subdir('supervisor')
subdir('api')
subdir('adoption')

daemon_library = static_library('clusterd', daemon_sources, dependencies: daemon_dependencies)

# Also for unit tests.
daemon_dep = declare_dependency(
  link_with: daemon_library,
  include_directories: include_directories('.'),
  dependencies: daemon_dependencies,
)

clusterd = executable(
  'clusterd',
  files('daemon.c', 'main.c', 'options.c'),
  dependencies: daemon_dep,
  install: true,
)
