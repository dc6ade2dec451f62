daemon_sources += files(
  'connection.c',
  'descriptors.c',
  'epoll.c',
  'footprint.c',
  'log.c',
  'reactor.c',
  'reserve.c',
  'uring.c',
  'worker.c',
)
daemon_sources += files(libsystemd.found() ? 'notice.c' : 'notice-absent.c')
