configure_file(
  input: 'clusterd.service.in',
  output: 'clusterd.service',
  configuration: unit_paths,
  install_dir: unit_folders['user'],
)
