# The ways to get the product out of this tree. None depends on a sanitizer.
if get_option('b_sanitize') != 'none'
  subdir_done()
endif

install_environment = {
  'BUILD_ROOT': meson.project_build_root(),
  'CC': ' '.join(cc.cmd_array()),
  # Instrumented objects would need their flags at each link.
  'REUSABLE_BUILD': get_option('b_coverage') or get_option('b_lto') ? '/dev/null' : meson.project_build_root(),
  'SOURCE_ROOT': meson.project_source_root(),
}

foreach name : ['destdir', 'odd-prefix-and-options', 'subproject']
  test(name, find_program(name), env: install_environment, suite: 'install', timeout: 600, priority: 1)
endforeach

# Built here too, so that they are held to the project's warnings and analysis.
executable('consumer', 'consumer.c', dependencies: libcluster_dep)
executable('actor-consumer', 'actor-consumer.c', dependencies: libcluster_actor_dep)

# As on a machine that has none of the benchmark's peers.
if with_bench
  static_library(
    'bench-without-peers',
    '../../tools/bench/messages/absent.c',
    c_args: ['-DHAVE_ICEORYX=0', '-DHAVE_SD_BUS=0', '-DHAVE_ZEROMQ=0'],
    include_directories: bench_includes,
  )
endif
