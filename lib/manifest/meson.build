manifest_sources = files('file.c', 'text.c')

manifest_library = static_library(
  'cluster-manifest',
  manifest_sources,
  dependencies: [restart_dep, jansson, dependency('yaml-0.1')],
)

manifest_dep = declare_dependency(link_with: manifest_library, dependencies: [restart_dep, jansson])
