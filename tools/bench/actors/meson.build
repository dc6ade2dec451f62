bench_sources += files('commit.c', 'erlang.c', 'libcluster.c')
bench_dependencies += [libcluster_actor_dep, lmdb]

erlc = find_program('erlc', required: false)
if erlc.found()
  bench_sources += custom_target(
    input: 'rival.erl',
    output: 'rival.beam',
    command: [erlc, '-o', '@OUTDIR@', '@INPUT@'],
  )
endif
bench_arguments += '-DERLANG_CODE_PATH="@0@"'.format(meson.current_build_dir())
