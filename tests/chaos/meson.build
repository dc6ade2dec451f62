executable('talker', 'talker.c', include_directories: support_includes, dependencies: libcluster_dep)

# The rigging stands in for the allocator, which ThreadSanitizer does not allow.
chaos_tests = {}
if get_option('b_sanitize').contains('thread')
  subdir_done()
endif

# Copies of the product's programs, from the same objects, and a user of the library.
rigging = static_library('test-rigging', 'rigging.c', include_directories: support_includes)
foreach name, original : {'clusterd': clusterd, 'clusterctl': clusterctl}
  executable(
    'rigged-' + name,
    objects: original.extract_all_objects(recursive: false),
    link_whole: rigging,
    dependencies: name == 'clusterd' ? daemon_dep : state_dep,
  )
endforeach
executable(
  'pawn',
  files('pawn.c', 'script.c', 'stores.c'),
  include_directories: support_includes,
  link_whole: rigging,
  link_args: '-Wl,--wrap=mmap64',
  dependencies: core_dep,
)

chaos_dep = declare_dependency(
  link_with: static_library(
    'test-chaos',
    files('board.c', 'script.c', 'stage.c', 'sweep.c'),
    files('../integration/state_fixture.c', '../support/ask.c', '../support/tracer.c'),
    dependencies: [support_dep, daemon_support_dep, state_dep],
  ),
  dependencies: [daemon_support_dep, state_dep],
)

chaos_tests = {
  'apply_points': {'dependencies': chaos_dep},
  'chaos': {'sources': files('arena.c'), 'dependencies': chaos_dep},
  'daemon_points': {'dependencies': chaos_dep},
  'hub_points': {'dependencies': chaos_dep},
  'member_points': {'dependencies': chaos_dep},
  'start_points': {'dependencies': chaos_dep, 'sanitized': false},
}
