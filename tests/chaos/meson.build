executable('talker', 'talker.c', include_directories: support_includes, dependencies: libcluster_dep)

mishaps_dep = declare_dependency(
  link_with: static_library(
    'test-mishaps',
    files('../integration/state_fixture.c', '../support/ask.c'),
    dependencies: [support_dep, daemon_support_dep, state_dep],
  ),
  dependencies: [daemon_support_dep, state_dep],
)

chaos_tests = {
  'chaos': {'sources': files('arena.c'), 'dependencies': mishaps_dep},
}
