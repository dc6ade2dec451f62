support_includes = [lib_includes, include_directories('..')]

support_library = static_library(
  'test-support',
  files('child.c', 'files.c', 'resources.c', 'test.c'),
  c_args: [
    '-DTEST_BUILD_ROOT="@0@"'.format(meson.project_build_root()),
    '-DTEST_SOURCE_ROOT="@0@"'.format(meson.project_source_root()),
  ],
  include_directories: support_includes,
  dependencies: cmocka,
)

support_dep = declare_dependency(
  link_with: support_library,
  include_directories: support_includes,
  dependencies: [cmocka, threads],
)

# For tests that start clusterd. They link it with the shared library, or with core_dep.
daemon_support_dep = declare_dependency(
  link_with: static_library(
    'test-daemon',
    files('daemon.c', 'membership.c', 'reports.c', 'schema.c'),
    dependencies: [support_dep, jansson],
  ),
  dependencies: jansson,
)
with_daemon = {'dependencies': [daemon_support_dep, libcluster_dep]}

# For tests that run systemd.
systemd_support_dep = declare_dependency(
  link_with: static_library(
    'test-systemd',
    files('isolation.c', 'systemd.c'),
    dependencies: [support_dep, daemon_support_dep],
  ),
  dependencies: daemon_support_dep,
)
with_systemd = {'dependencies': [systemd_support_dep, libcluster_dep]}
