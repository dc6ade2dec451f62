/*
 * Serving a state folder. The daemon only ever reads it: at its start, and when clusterctl says
 * that there is something new. What it is told is never more than a reason to look.
 */
#pragma once

#include "manifest/manifest.h"

struct api;
struct applied;
struct charter;

/*
 * Checks all that serving needs, and only then brings policies and clusters in line. The daemon
 * must listen already, so that it hears of any later revision. After a failure it still takes one
 * up.
 */
int applied_start(struct api *api, const char *state_dir);

void applied_free(struct applied *applied);

/* For forming an applied cluster anew. -ENOENT if the revision in force has none of that name. */
int applied_charter(const struct api *api, const char *name, struct charter **ret);

/* Refuses a transient cluster that has an applied one's name, or a serial that is out of date. */
int applied_check_transient(const struct applied *applied, const struct manifest *manifest);
