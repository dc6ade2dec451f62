subdir('support')
subdir('plain')
subdir('abi')
subdir('install')
subdir('docs')
subdir('model')
subdir('man')
subdir('tree')
subdir('clusterctl')

# Each folder lists its tests, one a line, as 'NAME': {OPTIONS} for FOLDER/test_NAME.c:
#   'dependencies'  what it links, in place of its folder's default
#   'sources'       more files to compile, as files(...)
#   'objects'       more that is compiled already
#   'sanitized'     false to leave it out of the sanitizer builds
#   'suites'        more suites to join; only 'threads' is built for ThreadSanitizer
subdir('programs')
subdir('unit')
subdir('integration')
subdir('conformance')
subdir('chaos')
subdir('fuzz')

# Integration tests mostly wait, so they are compiled for a quick build.
# Unit tests reach what the shared library hides. The others use it as any program would.
test_folders = {
  'unit': [unit_tests, core_dep],
  'integration': [integration_tests, libcluster_dep],
  'conformance': [conformance_tests, [pair_dep, libcluster_dep]],
  'chaos': [chaos_tests, core_dep],
}

foreach folder, entry : test_folders
  foreach name, options : entry[0]
    suites = [folder] + options.get('suites', [])
    wanted = {'none': true, 'thread': 'threads' in suites}
    if not wanted.get(get_option('b_sanitize'), options.get('sanitized', true))
      continue
    endif

    program = executable(
      '@0@-@1@'.format(folder, name),
      [folder / 'test_@0@.c'.format(name), options.get('sources', [])],
      override_options: folder == 'integration' ? ['optimization=0'] : [],
      objects: options.get('objects', []),
      dependencies: [support_dep, options.get('dependencies', entry[1])],
    )
    test(name, program, suite: suites, timeout: 180)
  endforeach
endforeach
