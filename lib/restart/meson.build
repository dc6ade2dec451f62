restart_library = static_library(
  'cluster-restart',
  files('budget.c', 'restart.c', 'tombstone.c', 'vigil.c'),
  dependencies: core_dep,
)

restart_dep = declare_dependency(link_with: restart_library, dependencies: core_dep)
