lmdb = dependency('lmdb')

actor_sources = files(
  'activation.c',
  'arena.c',
  'claims.c',
  'commit.c',
  'control.c',
  'database.c',
  'directory.c',
  'error.c',
  'folder.c',
  'graveyard.c',
  'kind.c',
  'mailbox.c',
  'message.c',
  'passivation.c',
  'quota.c',
  'record.c',
  'remote.c',
  'scheduler.c',
  'serve.c',
  'setup.c',
  'slots.c',
  'status.c',
  'store.c',
  'supervisor.c',
  'timers.c',
  'turn.c',
  'type.c',
)

# What libcluster.so hides or lacks is compiled in again. None of it has any state.
actor_sources += files(
  '../base/fd.c',
  '../base/options.c',
  '../base/text.c',
  '../base/utf8.c',
  '../restart/budget.c',
  '../restart/restart.c',
  '../restart/tombstone.c',
)

actor_version_script = meson.current_source_dir() / 'libcluster-actor.sym'
libcluster_actor = shared_library(
  'cluster-actor',
  actor_sources,
  include_directories: lib_includes,
  dependencies: [libcluster_dep, lmdb, sodium, threads],
  gnu_symbol_visibility: 'hidden',
  link_args: ['-Wl,--version-script=' + actor_version_script, '-Wl,-Bsymbolic-functions'],
  link_depends: actor_version_script,
  version: meson.project_version(),
  install: true,
  install_rpath: installed_rpath,
)

libcluster_actor_dep = declare_dependency(link_with: libcluster_actor, dependencies: libcluster_dep)
meson.override_dependency('libcluster-actor', libcluster_actor_dep)

import('pkgconfig').generate(
  libcluster_actor,
  name: 'libcluster-actor',
  filebase: 'libcluster-actor',
  description: 'Supervised actors and durable grains',
  requires: 'libcluster',
)
