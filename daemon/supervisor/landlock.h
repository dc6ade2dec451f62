/* The files of a sandboxed member: those that its manifest lists, and never the runtime folder. */
#pragma once

#include "supervisor/paths.h"

/* The version from which Landlock also keeps a member from signalling processes outside. */
#define LANDLOCK_VERSION_SIGNALS 6

/* Returns the kernel's version of Landlock, or why there is none. */
int landlock_probe(void);

/* Returns a ruleset. Rules hold on to inodes, so each start needs a new one. */
int landlock_build(const struct paths *paths, const char *program, const char *runtime_path);
