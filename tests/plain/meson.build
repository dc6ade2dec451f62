plain_library = static_library(
  'plain-peer',
  files('message.c', 'payload.c', 'peer.c', 'segment.c', 'stream.c', 'wake.c'),
  # Not support_dep, which would bring lib/ into reach.
  include_directories: [public_includes, include_directories('..')],
  dependencies: cmocka,
)
