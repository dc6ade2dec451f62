daemon_sources += files(
  'crash.c',
  'crew.c',
  'program.c',
  'recipe.c',
  'spawn.c',
  'supervisor.c',
  'unit.c',
)
