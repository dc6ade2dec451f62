# systemd and D-Bus look below these folders in /usr, in /usr/local and in ~/.local.
prefix = get_option('prefix')
unit_folders = {
  'system': prefix / 'lib' / 'systemd' / 'system',
  'user': prefix / get_option('datadir') / 'systemd' / 'user',
}
bus_folder = get_option('datadir') / 'dbus-1'
activation_folders = {'system': bus_folder / 'system-services', 'user': bus_folder / 'services'}

# Except for a bus policy, which dbus-daemon takes only from /usr and from /etc.
policy_folder = prefix == '/usr/local' ? '/etc/dbus-1/system.d' : bus_folder / 'system.d'

helper_folder = prefix / get_option('libexecdir') / 'libcluster'
unit_paths = {'bindir': prefix / get_option('bindir'), 'helperdir': helper_folder}

install_data('after-exit', install_dir: helper_folder, install_mode: 'rwxr-xr-x')
install_data('system/org.libcluster.clusterd1.conf', install_dir: policy_folder)

foreach scope, folder : unit_folders
  install_data('clusterd.socket', install_dir: folder)
  install_data(scope / 'org.libcluster.clusterd1.service', install_dir: activation_folders[scope])
  subdir(scope)
endforeach
