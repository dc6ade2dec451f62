# The examples use the shared library and its public headers, as any program would.
# They find it by its full path, since $ORIGIN means nothing to the sealed copy of a pinned program.
example_dep = declare_dependency(
  dependencies: libcluster_dep,
  link_args: '-Wl,-rpath,' + meson.project_build_root() / 'lib',
)

executable('echo-plugin', 'echo/plugin.c', dependencies: example_dep)
executable('echo-host', 'echo/host.c', dependencies: example_dep)
executable('minimal-host', 'minimal/host.c', dependencies: example_dep)
executable('minimal-member', 'minimal/member.c', dependencies: example_dep)
executable('shout', 'streaming/shout.c', dependencies: example_dep)

# The demo is installed with the programs, laid out as in a build folder, to try an installation.
demo_folder = helper_folder / 'examples'
foreach role, more : {'host': [], 'plugin': [sodium]}
  executable(
    'hasher-' + role,
    'hasher' / role + '.c',
    dependencies: [libcluster_dep, more],
    install: with_programs,
    install_dir: demo_folder,
    install_rpath: installed_rpath,
  )
endforeach

if with_programs
  # They stand between single quotes in the script.
  demo_paths = {}
  foreach name, path : installed_paths
    demo_paths += {name: path.replace('\'', '\'"\'"\'')}
  endforeach

  install_data('private-daemon.sh', install_dir: demo_folder)
  install_data('hasher/demo', install_dir: demo_folder / 'hasher', install_mode: 'rwxr-xr-x')
  configure_file(
    input: 'installed-demo.in',
    output: 'demo',
    configuration: demo_paths,
    install_dir: helper_folder,
    install_mode: 'rwxr-xr-x',
  )
endif

if with_actor_library
  foreach role : ['bank', 'teller']
    executable(
      'ledger-' + role,
      'ledger' / role + '.c',
      dependencies: [example_dep, libcluster_actor_dep],
      build_rpath: meson.project_build_root() / 'lib/actor',
    )
  endforeach
endif

if libsystemd.found()
  executable('sd-event-host', 'sd-event/host.c', dependencies: [example_dep, libsystemd])
endif

foreach role : ['client', 'compositor', 'input', 'scanout']
  executable('rendering-' + role, 'rendering' / role + '.c', dependencies: example_dep)
endforeach
