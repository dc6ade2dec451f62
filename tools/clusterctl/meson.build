clusterctl = executable(
  'clusterctl',
  files(
    'check.c',
    'command.c',
    'help.c',
    'inspect.c',
    'main.c',
    'output.c',
    'password.c',
    'segment.c',
    'signing.c',
  ),
  dependencies: [manifest_dep],
  install: true,
)
