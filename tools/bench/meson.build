# It runs the daemon and the tool of this build, so it is not installed.
executable(
  'cluster-bench',
  files('daemon.c', 'floor.c', 'libcluster.c', 'main.c', 'measure.c', 'process.c', 'unix.c'),
  c_args: [
    '-DCLUSTERD_PATH="@0@"'.format(clusterd.full_path()),
    '-DCLUSTERCTL_PATH="@0@"'.format(clusterctl.full_path()),
  ],
  dependencies: [libcluster_dep, jansson],
)
