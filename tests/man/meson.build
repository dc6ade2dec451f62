# The manual pages as they are installed. No sanitizer has anything to add.
if man_sections.keys().length() < 5 or get_option('b_sanitize') != 'none'
  subdir_done()
endif

man_targets = []
foreach section, target : man_sections
  man_targets += target
endforeach

test(
  'manual-pages',
  find_program('test_pages.py'),
  env: {
    'BUILD_ROOT': meson.project_build_root(),
    'CC': ' '.join(cc.cmd_array()),
    'CLUSTERCTL': clusterctl.full_path(),
  },
  depends: man_targets,
  suite: 'man',
  timeout: 180,
)
