# systemd and D-Bus look below these folders in /usr, in /usr/local and in ~/.local.
unit_folders = {
  'system': prefix / 'lib' / 'systemd' / 'system',
  'user': prefix / get_option('datadir') / 'systemd' / 'user',
}
bus_folder = get_option('datadir') / 'dbus-1'
activation_folders = {'system': bus_folder / 'system-services', 'user': bus_folder / 'services'}

# A command line in a unit is split at spaces, and % begins a specifier.
unit_paths = {}
foreach name, path : installed_paths
  unit_paths += {name: path.replace('%', '%%').replace(' ', '\\s')}
endforeach

install_data('after-exit', install_dir: helper_folder, install_mode: 'rwxr-xr-x')

# dbus-daemon finds this only in /usr; docs/systemd.md says how to link it from another prefix.
install_data('system/org.libcluster.clusterd1.conf', install_dir: bus_folder / 'system.d')

foreach scope, folder : unit_folders
  install_data('clusterd.socket', install_dir: folder)
  install_data(scope / 'org.libcluster.clusterd1.service', install_dir: activation_folders[scope])
  subdir(scope)
endforeach
