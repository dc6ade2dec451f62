clusterctl = executable(
  'clusterctl',
  files(
    'command.c',
    'help.c',
    'main.c',
    'output.c',
  ),
  dependencies: [manifest_dep],
  install: true,
)
