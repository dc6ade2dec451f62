/*
 * A supervisor keeps two agendas, of children to stop and to start, and works them off in turns of
 * its own. The scheduler's lock protects all of it.
 */
#pragma once

#include "actor/child.h"
#include "restart/restart.h"
#include "restart/strategy.h"

/* Made on the first failure. */
struct graveyard {
    struct tombstones index;
    cluster_tombstone records[TOMBSTONES_MAX];
};

struct cluster_supervisor {
    struct child child;
    cluster_scheduler *scheduler; /* constant, like the name and of_grains */
    char name[CLUSTER_ACTOR_NAME_MAX + 1];
    bool of_grains; /* it belongs to a store, and starts a child again only if that has mail */
    struct task task;
    bool queued;

    enum strategy strategy;
    struct restart restart;
    uint64_t n_restarts;

    /* These are by position, if the strategy is one to which order matters. */
    struct list children; /* with those that have ended, until they are forgotten */
    struct list to_stop;
    struct list to_start;
    uint64_t n_added;
    size_t in_phase[PHASE_COUNT]; /* but for PHASE_ENDED */

    struct graveyard *graveyard;
    cluster_tombstone_fn sink;
    void *sink_userdata;
    size_t n_sinking; /* tombstones on their way to the sink */
    uint64_t sink_appends;
    uint64_t sink_failures;

    bool disowned; /* to be freed once it has ended */
    bool *freed;   /* set then, for a thread that waits */
};

/* Takes the lock itself. `parent` and `options` may be NULL. */
int supervisor_new(cluster_scheduler *scheduler, cluster_supervisor *parent, bool of_grains,
                   const cluster_supervisor_options *options, cluster_supervisor **ret);

/* Frees one that is on no list, and has no children and no turn coming. */
void supervisor_destroy(cluster_supervisor *supervisor);

/* Gives it a turn. */
void supervisor_wake(cluster_supervisor *supervisor);
void supervisor_take_turn(struct task *task);

/* -ESHUTDOWN if it takes no more children. */
int supervisor_check_open(const cluster_supervisor *supervisor);

/* Has it stop, and be freed. `freed`, unless it is NULL, is set afterwards. */
void supervisor_disown(cluster_supervisor *supervisor, bool *freed);

/* The same for each that has no parent and belongs to no store, latest first. */
void supervisors_free_all(cluster_scheduler *scheduler);

/* Its children that have not ended for good. */
size_t supervisor_count(const cluster_supervisor *supervisor);

/* Records the failure of a child. Returns whether that puts it in quarantine. */
bool tombstone_raise(struct child *child, uint64_t now_ns);
