lib_includes = [public_includes, include_directories('.')]

# Each folder adds the files that go into libcluster.so.
libcluster_sources = []
subdir('base')
subdir('postcard')
subdir('segment')
subdir('rpc')
subdir('hub')
subdir('control')
subdir('member')

core_library = static_library(
  'cluster-core',
  libcluster_sources,
  c_args: coverage_args,
  include_directories: lib_includes,
  dependencies: [sodium, threads],
  gnu_symbol_visibility: 'hidden',
  pic: true,
)

# For the daemon, the tools and unit tests, which also use what the shared library hides.
core_dep = declare_dependency(
  link_with: core_library,
  include_directories: lib_includes,
  dependencies: [sodium, threads],
)

version_script = meson.current_source_dir() / 'libcluster.sym'
libcluster = shared_library(
  'cluster',
  link_whole: core_library,
  dependencies: [sodium, threads],
  link_args: ['-Wl,--version-script=' + version_script, '-Wl,-Bsymbolic-functions'],
  link_depends: version_script,
  version: meson.project_version(),
  install: true,
)

libcluster_dep = declare_dependency(link_with: libcluster, include_directories: public_includes)
meson.override_dependency('libcluster', libcluster_dep)

import('pkgconfig').generate(
  libcluster,
  name: 'libcluster',
  filebase: 'libcluster',
  description: 'Calls and streams between processes over shared memory',
)

if with_actor_library
  subdir('actor')
endif

# Internal to the daemon and the tools.
if with_programs
  jansson = dependency('jansson')
  subdir('restart')
  subdir('manifest')
  subdir('state')
endif
