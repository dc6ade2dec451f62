/*
 * The supervisor runs the roles that have `exec`: it decides when a process starts, starts again
 * and stops. Whether that process is a member, and what it may do, is the registry's business.
 */
#pragma once

#include "registry/cluster.h"
#include "supervisor/machine.h"

enum supervisor_command {
    SUPERVISOR_START,
    SUPERVISOR_STOP,
    SUPERVISOR_RESTART,
};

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

/* The same checks, for a charter that has no cluster. */
int supervisor_rehearse(struct supervisor *supervisor, const struct registry *registry,
                        const struct charter *charter);

/* For a cluster that is being adopted. What cannot be started again is found out when it has to be.
 */
int supervisor_adopt(struct supervisor *supervisor, struct cluster *cluster);

/* Once it is published. */
void supervisor_start(struct cluster *cluster);

/* Forgets the role's failures, and starts it if it failed or if a revoke had stopped it. */
void supervisor_reset(struct role *role, bool was_revoked);

/* For one role, or with NULL for the whole cluster. The latest command for a process wins. */
int supervisor_command(struct cluster *cluster, struct role *role, enum supervisor_command command);

/* 1 while the command is being carried out, 0 once it has been, or why it has not. */
int supervisor_progress(const struct cluster *cluster, const struct role *role,
                        enum supervisor_command command);

/* Wakes the waiter when there may have been progress. */
void supervisor_await(struct cluster *cluster, struct waiter *waiter);

/* The page for its watchdog and its last operation, borrowed; negative if it can have none. */
int supervisor_watchdog_page(const struct member *member);

/* Starts the member's watchdog anew, or with 0 cancels it. Returns its page, borrowed. */
int supervisor_set_watchdog(const struct member *member, uint64_t timeout_ns);

/* Takes the descriptor if it is the page that an adopted member was given. */
void supervisor_take_back_page(const struct member *member, int *page);

/* Whether the member in a seat is failed or quarantined. */
bool supervisor_has_given_up(const struct seat *seat);

/* What `clusterctl status` says about a seat's process: its pid, its lifecycle, and why. */
json_t *supervisor_describe(const struct seat *seat);
