# What a program outside this tree relies on. A sanitizer build has other symbols and libraries.
if get_option('b_sanitize') != 'none'
  subdir_done()
endif

abi_environment = {
  'ACTOR_LIBRARY': libcluster_actor.full_path(),
  'BUILD_ROOT': meson.project_build_root(),
  'CC': ' '.join(cc.cmd_array()),
  'LIBRARY': libcluster.full_path(),
  'SOURCE_ROOT': meson.project_source_root(),
}

foreach name : [
  'exports-match-the-headers',
  'headers-compile-alone',
  'library-needs-only-libc-and-libsodium',
  'programs-are-not-rigged',
]
  test(
    name,
    find_program(name),
    env: abi_environment,
    depends: [libcluster, libcluster_actor],
    suite: 'abi',
    timeout: 180,
  )
endforeach

# The libraries once more, with the debug information in which abidiff reads their types.
described = {
  'c_args': '-g',
  'gnu_symbol_visibility': 'hidden',
  'include_directories': lib_includes,
  'override_options': ['optimization=0'],
}
described_core = shared_library(
  'described-cluster',
  libcluster_sources,
  dependencies: [sodium, threads],
  link_args: '-Wl,--version-script=' + version_script,
  link_depends: version_script,
  kwargs: described,
)
described_actor = shared_library(
  'described-cluster-actor',
  actor_sources,
  dependencies: [libcluster_dep, lmdb, sodium, threads],
  link_args: '-Wl,--version-script=' + actor_version_script,
  link_depends: actor_version_script,
  kwargs: described,
)

baseline = [find_program('baseline.py'), described_core, described_actor]
test('keeps-every-released-abi', baseline[0], args: ['check', baseline[1], baseline[2]],
     env: abi_environment, suite: 'abi', timeout: 180)
run_target('abi-baseline', env: abi_environment,
           command: [baseline[0], 'store', baseline[1], baseline[2], meson.project_version()])
