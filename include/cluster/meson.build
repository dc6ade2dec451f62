public_headers = files(
  'actor.h',
  'call.h',
  'cluster.h',
  'common.h',
  'grain.h',
  'hub.h',
  'loop.h',
  'member.h',
  'peer.h',
  'postcard.h',
  'record.h',
  'request.h',
  'stream.h',
  'supervisor.h',
)
install_headers(public_headers, subdir: 'cluster')
