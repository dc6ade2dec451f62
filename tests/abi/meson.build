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
  'actor-manuals-compile',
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
