# Sanitizers add symbols, and their builds leave tests out.
if get_option('b_sanitize') == 'none'
  test(
    'layers-point-one-way',
    find_program('check-layers'),
    args: [meson.project_source_root(), meson.project_build_root()],
    suite: 'tree',
    timeout: 180,
  )
endif
