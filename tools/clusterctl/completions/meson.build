install_data(
  'clusterctl.bash',
  rename: 'clusterctl',
  install_dir: get_option('datadir') / 'bash-completion' / 'completions',
)

# Under /usr, the zsh of Debian and its offspring looks in a folder of its own.
is_debians = get_option('prefix') == '/usr' and import('fs').exists('/etc/debian_version')
install_data(
  '_clusterctl',
  install_dir: get_option('datadir') / 'zsh' / (is_debians ? 'vendor-completions' : 'site-functions'),
)
