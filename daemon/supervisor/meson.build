daemon_sources += files(
  'crew.c',
  'program.c',
  'recipe.c',
  'spawn.c',
  'supervisor.c',
  'unit.c',
)
