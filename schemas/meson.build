install_data(
  'bench.schema.json',
  'event.schema.json',
  'manifest.schema.json',
  'policy.schema.json',
  'reports.schema.json',
  'state.schema.json',
  install_dir: get_option('datadir') / 'libcluster' / 'schemas',
)

if libsystemd.found()
  install_data(
    'org.libcluster.clusterd1.xml',
    install_dir: get_option('datadir') / 'dbus-1' / 'interfaces',
  )
endif
