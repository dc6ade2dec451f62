daemon_sources += files(
  'admission.c',
  'api.c',
  'caller.c',
  'delivery.c',
  'diagnosis.c',
  'lifecycle.c',
  'listener.c',
  'order.c',
  'principal.c',
  'quota.c',
  'report.c',
  'session.c',
)
