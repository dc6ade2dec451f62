daemon_sources += files(
  'connection.c',
  'descriptors.c',
  'epoll.c',
  'footprint.c',
  'log.c',
  'reactor.c',
  'uring.c',
  'worker.c',
)
