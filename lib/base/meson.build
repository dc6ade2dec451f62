libcluster_sources += files(
  'error.c',
  'fd.c',
  'options.c',
  'process.c',
  'socket.c',
  'text.c',
  'utf8.c',
)
