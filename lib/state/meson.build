state_library = static_library(
  'cluster-state',
  files('catalog.c', 'disk.c', 'items.c', 'parse.c', 'state.c'),
  dependencies: manifest_dep,
)

state_dep = declare_dependency(link_with: state_library, dependencies: manifest_dep)
