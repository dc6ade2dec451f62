# These run the daemon and the tool of this build, so they are not installed.
bench_includes = [include_directories('.'), lib_includes]

bench_common = static_library(
  'bench-common',
  files('complain.c', 'messages/work.c', '../../lib/base/cpu.c'),
  include_directories: bench_includes,
)

bench_member = executable(
  'cluster-bench-member',
  'member.c',
  include_directories: bench_includes,
  link_with: bench_common,
  dependencies: libcluster_dep,
)

bench_sources = files(
  'cases.c',
  'daemon.c',
  'main.c',
  'measure.c',
  'messages/absent.c',
  'messages/floor.c',
  'messages/libcluster.c',
  'messages/turn.c',
  'messages/unix.c',
  'process.c',
  'report.c',
  'supervision/restart.c',
  'supervision/scale.c',
  'supervision/standby.c',
  'worker.c',
)
bench_dependencies = [libcluster_dep, jansson]
bench_arguments = [
  '-DCLUSTERD_PATH="@0@"'.format(clusterd.full_path()),
  '-DCLUSTERCTL_PATH="@0@"'.format(clusterctl.full_path()),
  '-DMEMBER_PATH="@0@"'.format(bench_member.full_path()),
]

subdir('actors')

# iceoryx has no pkg-config file, and keeps its headers in a folder named for its version.
iceoryx = dependency('', required: false)
iceoryx_library = cc.find_library('iceoryx_binding_c', required: false)
foreach version : ['2.0.3', '2.0.5', '2.0.6']
  folder = '/usr/include/iceoryx/v' + version
  if iceoryx_library.found() and import('fs').is_dir(folder)
    iceoryx = declare_dependency(compile_args: '-isystem' + folder, dependencies: iceoryx_library)
  endif
endforeach

foreach name, peer : {
  'iceoryx': iceoryx,
  'sd-bus': libsystemd,
  'zeromq': dependency('libzmq', required: false),
}
  bench_arguments += '-DHAVE_@0@=@1@'.format(name.underscorify().to_upper(), peer.found().to_int())
  if peer.found()
    bench_sources += files('messages' / name + '.c')
    bench_dependencies += peer
  endif
endforeach

executable(
  'cluster-bench',
  bench_sources,
  c_args: bench_arguments,
  include_directories: bench_includes,
  link_with: bench_common,
  dependencies: bench_dependencies,
)
