/*
 * The supervisor runs the roles that have `exec`: it decides when a process starts, starts again
 * and stops. Whether that process is a member, and what it may do, is the registry's business.
 */
#pragma once

#include "registry/cluster.h"
#include "supervisor/machine.h"

struct supervisor {
    struct machine *machine;
    struct list crews;
};

void supervisor_init(struct supervisor *supervisor, struct registry *registry,
                     struct machine *machine);

/* Kills whatever still runs. */
void supervisor_deinit(struct supervisor *supervisor);

/* Whether no process is left. */
bool supervisor_is_idle(const struct supervisor *supervisor);

/* Before a cluster is published: checks all that its processes need, and starts none. */
int supervisor_prepare(struct supervisor *supervisor, struct cluster *cluster);

/* Once it is published. */
void supervisor_start(struct cluster *cluster);

/* Forgets the role's failures, and starts it if it failed or if a revoke had stopped it. */
void supervisor_reset(struct role *role, bool was_revoked);

/* What `clusterctl status` says about a seat's process: "pid", "lifecycle", "restarts". */
json_t *supervisor_describe(const struct seat *seat);
