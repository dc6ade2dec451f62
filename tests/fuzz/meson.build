if not fuzzing
  subdir_done()
endif

fuzz_support_dep = declare_dependency(
  link_with: static_library(
    'fuzz-support',
    files('fuzz.c', '../conformance/vandal.c', '../conformance/workload.c'),
    dependencies: support_dep,
  ),
  dependencies: [pair_dep, support_dep],
)

# Compiled once more, with coverage, which the rest of the daemon has no use for.
journal_reader_dep = declare_dependency(
  sources: files('../../daemon/journal/fact.c', '../../daemon/journal/image.c'),
  include_directories: include_directories('../../daemon'),
  dependencies: [core_dep, jansson],
)

# For each fuzz_NAME.c: what it links, and how many inputs it tries as a test.
fuzzers = {
  'control': [core_dep, 20000],
  'journal': [journal_reader_dep, 10000],
  'link': [core_dep, 1500],
  'manifest': [manifest_dep, 8000],
  'postcard': [core_dep, 20000],
  'segment': [core_dep, 1500],
  'signature': [manifest_dep, 8000],
  'state': [state_dep, 10000],
}

foreach name, entry : fuzzers
  fuzzer = executable(
    'fuzz-' + name,
    'fuzz_@0@.c'.format(name),
    c_args: coverage_args,
    link_args: '-fsanitize=fuzzer',
    dependencies: [fuzz_support_dep, entry[0]],
  )
  test(
    name,
    find_program('run'),
    args: [fuzzer, '-seed=1', '-runs=@0@'.format(entry[1])],
    suite: 'fuzz',
    timeout: 180,
  )
endforeach
