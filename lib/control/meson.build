libcluster_sources += files(
  'client.c',
  'codec.c',
  'enclosure.c',
  'message.c',
  'roster.c',
  'transport.c',
)
