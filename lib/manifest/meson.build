manifest_sources = files(
  'arena.c',
  'armor.c',
  'bulk.c',
  'confinement.c',
  'diff.c',
  'document.c',
  'encoding.c',
  'fields.c',
  'file.c',
  'key.c',
  'manifest.c',
  'policy.c',
  'relations.c',
  'scalars.c',
  'schema.c',
  'signature.c',
  'signed.c',
  'strings.c',
  'supervision.c',
  'syntax.c',
  'text.c',
  'trust.c',
  'units.c',
)

manifest_library = static_library(
  'cluster-manifest',
  manifest_sources,
  c_args: coverage_args,
  dependencies: [restart_dep, jansson, dependency('yaml-0.1')],
)

manifest_dep = declare_dependency(link_with: manifest_library, dependencies: [restart_dep, jansson])
