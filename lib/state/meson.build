state_library = static_library(
  'cluster-state',
  files(
    'catalog.c',
    'change.c',
    'disk.c',
    'folders.c',
    'items.c',
    'parse.c',
    'revision.c',
    'source.c',
    'state.c',
    'store.c',
  ),
  c_args: coverage_args,
  dependencies: manifest_dep,
)

state_dep = declare_dependency(link_with: state_library, dependencies: manifest_dep)
