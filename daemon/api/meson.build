daemon_sources += files(
  'admission.c',
  'amend.c',
  'api.c',
  'applied.c',
  'authority.c',
  'bequest.c',
  'caller.c',
  'delivery.c',
  'diagnosis.c',
  'lifecycle.c',
  'listener.c',
  'metrics.c',
  'order.c',
  'principal.c',
  'quota.c',
  'reexec.c',
  'relay.c',
  'rehearsal.c',
  'report.c',
  'rollout.c',
  'session.c',
  'sight.c',
  'startup.c',
  'supervision.c',
  'withdrawal.c',
)

if libsystemd.found()
  daemon_sources += files(
    'bus.c',
    'bus_call.c',
    'bus_manager.c',
    'bus_objects.c',
    'bus_signals.c',
    'bus_value.c',
  )
else
  daemon_sources += files('bus-absent.c')
endif
