/* What the machine gives the daemon under test: a cgroup made for it, and what doctor reports. */
#pragma once

#include "support/daemon.h"

/* In a member's flow style: it runs once, and its failure does not end the cluster. */
#define ONCE "required: false, restart: {policy: never}"

/*
 * Makes a cgroup below our own, to be removed at teardown, and returns its path. Removal fails the
 * test if anything was left in it. Skips the test without root.
 */
const char *cgroup_make(bool delegated);

/* Moves the calling process into it. For daemon_options.prepare. */
void cgroup_enter(void);

/* Both, and the daemon. */
const char *daemon_start_delegated(void);

/* Its entry in `clusterctl doctor`. */
json_t *feature(const char *name);
bool feature_is_in_use(const char *name);
void skip_without(const char *name);

/* Waits until the cluster has that many crash records, and returns the last of them. */
json_t *await_crash(const char *cluster, size_t count);
