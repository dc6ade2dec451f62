libcluster_sources += files(
  'client.c',
  'codec.c',
  'enclosure.c',
  'message.c',
  'patience.c',
  'roster.c',
  'transport.c',
)
