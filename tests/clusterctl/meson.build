# clusterctl as its users meet it: through JSON, editors, shells and terminals.
if get_option('b_sanitize') != 'none'
  subdir_done()
endif

foreach name : ['completion', 'editors', 'json', 'terminal', 'usage']
  test(
    'clusterctl_' + name,
    find_program('test_@0@.py'.format(name)),
    env: {
      'BUILD_ROOT': meson.project_build_root(),
      'PYTHONDONTWRITEBYTECODE': '1',
      'PYTHONPATH': meson.project_source_root() / 'tests' / 'support',
    },
    suite: 'clusterctl',
    timeout: 180,
  )
endforeach
