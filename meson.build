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

# A subproject's c_std is its parent's. With one dash, meson would advise setting that.
if meson.is_subproject()
  add_project_arguments('--std=gnu17', language: 'c')
endif

# A subproject is libcluster alone, and has of the other parts only those that are asked for.
parts = {}
foreach name : ['actors', 'bench', 'examples', 'man', 'programs', 'tests']
  parts += {name: get_option(name).disable_auto_if(meson.is_subproject())}
endforeach

with_programs = parts['programs'].allowed()
with_actor_library = parts['actors'].allowed()
with_examples = parts['examples'].allowed()
with_bench = parts['bench'].require(
  with_programs and with_actor_library,
  error_message: 'the benchmark needs -Dprograms and -Dactors',
).allowed()

bpf = get_option('bpf').require(with_programs, error_message: 'it needs -Dprograms')

sodium = dependency('libsodium')
threads = dependency('threads')
libsystemd = dependency(
  'libsystemd',
  version: '>=246',
  required: get_option('systemd').require(with_programs, error_message: 'it needs -Dprograms'),
)
cmocka = dependency(
  'cmocka',
  required: parts['tests'].require(
    with_programs and with_actor_library and with_examples and libsystemd.found(),
    error_message: 'the tests need -Dprograms, -Dactors, -Dexamples and -Dsystemd',
  ),
)

# Under clang's AddressSanitizer the parsers also report their coverage, to guide tests/fuzz/.
fuzzing = cmocka.found() and cc.get_id() == 'clang' and get_option('b_sanitize').contains('address')
coverage_args = fuzzing ? ['-fsanitize=fuzzer-no-link'] : []

prefix = get_option('prefix')
helper_folder = prefix / get_option('libexecdir') / 'libcluster'
installed_paths = {'bindir': prefix / get_option('bindir'), 'helperdir': helper_folder}

# Outside /usr the loader may not look where the libraries are, so what links them says where.
installed_rpath = prefix == '/usr' ? '' : prefix / get_option('libdir')

public_includes = include_directories('include')

subdir('include/cluster')
subdir('lib')
if with_programs
  subdir('daemon')
  subdir('tools/clusterctl')
  subdir('schemas')
endif
if libsystemd.found()
  subdir('systemd')
endif
if with_bench
  subdir('tools/bench')
endif
if with_examples
  subdir('examples')
endif
subdir('man')
if cmocka.found()
  subdir('tests')
  subdir('bindings/python/tests')
endif

summary(
  {
    'programs': with_programs,
    'actors': with_actor_library,
    'systemd': libsystemd.found(),
    'bpf': with_programs and with_bpf,
    'examples': with_examples,
    'bench': with_bench,
    'man': man_sections != {},
    'tests': cmocka.found(),
  },
  bool_yn: true,
)
