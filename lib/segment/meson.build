libcluster_sources += files(
  'channel.c',
  'entry.c',
  'fixedpool.c',
  'geometry.c',
  'port.c',
  'segment.c',
  'traffic.c',
  'varpool.c',
  'wake.c',
)
