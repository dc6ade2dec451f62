# Python can't load a library that was built for a sanitizer.
if get_option('b_sanitize') != 'none'
  subdir_done()
endif

test(
  'python',
  find_program('run'),
  env: {'BUILD_ROOT': meson.project_build_root(), 'CC': ' '.join(cc.cmd_array())},
  suite: 'python',
  timeout: 600,
  priority: 1,
)
