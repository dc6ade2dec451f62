# The examples use the shared library and its public headers, as any program would.
executable('echo-plugin', 'echo/plugin.c', dependencies: libcluster_dep)
executable('echo-host', 'echo/host.c', dependencies: libcluster_dep)
executable('minimal-host', 'minimal/host.c', dependencies: libcluster_dep)
executable('shout', 'streaming/shout.c', dependencies: libcluster_dep)

executable('hasher-host', 'hasher/host.c', dependencies: libcluster_dep)
executable('hasher-plugin', 'hasher/plugin.c', dependencies: [libcluster_dep, sodium])

executable('sd-event-host', 'sd-event/host.c', dependencies: [libcluster_dep, dependency('libsystemd')])
