# The manual, held to the product. It builds programs as a user does, so with no sanitizer.
if get_option('b_sanitize') != 'none'
  subdir_done()
endif

foreach name : ['blocks', 'references']
  test(
    'docs-' + name,
    find_program('test_@0@.py'.format(name)),
    env: {
      'BUILD_ROOT': meson.project_build_root(),
      'CLUSTERCTL': clusterctl.full_path(),
      'PYTHONDONTWRITEBYTECODE': '1',
    },
    suite: 'docs',
    timeout: 300,
  )
endforeach
