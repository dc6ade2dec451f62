public_headers = files(
  'call.h',
  'cluster.h',
  'common.h',
  'hold.h',
  'hub.h',
  'loop.h',
  'member.h',
  'peer.h',
  'postcard.h',
  'record.h',
  'request.h',
  'stream.h',
)
if with_actor_library
  public_headers += files('actor.h', 'grain.h', 'supervisor.h')
endif
install_headers(public_headers, subdir: 'cluster')
