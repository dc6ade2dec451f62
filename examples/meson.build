# The examples use the shared library and its public headers, as any program would.
executable('echo-plugin', 'echo/plugin.c', dependencies: libcluster_dep)
