libcluster_sources += files(
  'cpu.c',
  'error.c',
  'fd.c',
  'options.c',
  'process.c',
  'socket.c',
  'text.c',
  'utf8.c',
  'version.c',
)
