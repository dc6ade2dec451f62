project(
  'libcluster',
  'c',
  version: '1.0.0',
  license: 'MIT',
  meson_version: '>=1.0.0',
  default_options: ['c_std=gnu17', 'warning_level=2', 'buildtype=debugoptimized'],
)

cc = meson.get_compiler('c')

add_project_arguments(
  '-D_GNU_SOURCE',
  '-DPROJECT_VERSION="@0@"'.format(meson.project_version()),
  cc.get_supported_arguments(
    '-Wformat=2',
    '-Wmissing-prototypes',
    '-Wshadow',
    '-Wstrict-prototypes',
    '-Wundef',
    '-Wvla',
    # Callbacks have fixed signatures, and structs rely on zero for what they leave out.
    '-Wno-unused-parameter',
    '-Wno-missing-field-initializers',
    '-fno-semantic-interposition',
    '-fstack-protector-strong',
  ),
  language: 'c',
)

sodium = dependency('libsodium')
threads = dependency('threads')
jansson = dependency('jansson')

# Under clang's AddressSanitizer the parsers also report their coverage, to guide tests/fuzz/.
fuzzing = cc.get_id() == 'clang' and get_option('b_sanitize').contains('address')
coverage_args = fuzzing ? ['-fsanitize=fuzzer-no-link'] : []

public_includes = include_directories('include')

subdir('include/cluster')
subdir('lib')
subdir('daemon')
subdir('tools/clusterctl')
subdir('tools/bench')
subdir('examples')
subdir('schemas')
subdir('systemd')
subdir('tests')
