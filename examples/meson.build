# The examples use the shared library and its public headers, as any program would.
# They find it by its full path, since $ORIGIN means nothing to the sealed copy of a pinned program.
example_dep = declare_dependency(
  dependencies: libcluster_dep,
  link_args: '-Wl,-rpath,' + meson.project_build_root() / 'lib',
)

executable('echo-plugin', 'echo/plugin.c', dependencies: example_dep)
executable('echo-host', 'echo/host.c', dependencies: example_dep)
executable('minimal-host', 'minimal/host.c', dependencies: example_dep)
executable('shout', 'streaming/shout.c', dependencies: example_dep)

executable('hasher-host', 'hasher/host.c', dependencies: example_dep)
executable('hasher-plugin', 'hasher/plugin.c', dependencies: [example_dep, sodium])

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
