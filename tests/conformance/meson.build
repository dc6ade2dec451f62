# libcluster against the plain peer; docs/conformance.md says which test shows which rule.
pair_library = static_library(
  'test-pair',
  files('ours.c', 'pair.c'),
  dependencies: support_dep,
)

pair_dep = declare_dependency(link_with: [pair_library, plain_library])

conformance_tests = {
  'calls': {},
  'floods': {},
  'foreign': {},
  'garbage': {'sources': files('vandal.c', 'workload.c')},
  'lifecycle': {},
  'metadata': {},
  'recovery': {},
  'segment': {},
  'streams': {},
  'violations': {},
  'wakeups': {},
  'wrap': {'dependencies': [pair_dep, core_dep]},
}

test('listed-tests-exist', find_program('listed-tests-exist'), suite: 'conformance')
