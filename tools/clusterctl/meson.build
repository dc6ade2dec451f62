clusterctl = executable(
  'clusterctl',
  files(
    'check.c',
    'command.c',
    'help.c',
    'main.c',
    'output.c',
    'password.c',
    'signing.c',
  ),
  dependencies: [manifest_dep],
  install: true,
)
