/*
 * A scheduler runs actors, and supervisors restart those that end. The handle of a supervisor is
 * the capability to control and observe all that is below it: nothing leads there from a reference
 * or from `self`. The conventions are in actor.h.
 *
 * Actors share the process. One that crashes it, as by a segfault, is for clusterd to restart.
 */
#ifndef CLUSTER_SUPERVISOR_H
#define CLUSTER_SUPERVISOR_H

#include <cluster/actor.h>

CLUSTER_BEGIN_DECLS

typedef struct cluster_scheduler cluster_scheduler;
typedef struct cluster_supervisor cluster_supervisor;

/* In every struct here, set `size` to its sizeof. Zero means the default everywhere else. */
typedef struct cluster_scheduler_options {
    size_t size;
    size_t threads; /* workers to start, which take no signals but faults; none, at most 1024 */
} cluster_scheduler_options;

/* Makes a scheduler, to be freed with cluster_scheduler_free(). `options` may be NULL. */
int cluster_scheduler_new(const cluster_scheduler_options *options, cluster_scheduler **ret);

/*
 * Frees its stores and supervisors, which runs the last callbacks, and then ends its workers. Not
 * from a callback, and no other thread of yours may still be using it.
 */
void cluster_scheduler_free(cluster_scheduler *scheduler);

/*
 * The next three run the actors on the calling thread, or only watch if there are workers. They
 * are for one thread at a time, and give -EDEADLK in a callback. Each time that a supervisor
 * without a parent gives up, they return -ENOTRECOVERABLE once.
 */

/* Runs until cluster_scheduler_quit(). */
int cluster_scheduler_run(cluster_scheduler *scheduler);

/* Waits until something may have happened, handles it and returns 0. With no timeout, dispatches.
 */
int cluster_scheduler_wait(cluster_scheduler *scheduler, uint64_t timeout_ns);

/* Handles a bounded amount of what is ready. It waits for nothing but a store's disk. */
int cluster_scheduler_dispatch(cluster_scheduler *scheduler);

/*
 * Returns a descriptor that is readable whenever cluster_scheduler_dispatch() has work, timeouts
 * included. Poll it level-triggered. The scheduler owns it.
 */
int cluster_scheduler_fd(cluster_scheduler *scheduler);

/* Makes cluster_scheduler_run() return. A signal handler may call it too. */
void cluster_scheduler_quit(cluster_scheduler *scheduler);

/* Supervisors */

/* Who restarts with a child. The last two start children one by one, and stop them in reverse. */
typedef enum cluster_strategy {
    CLUSTER_ONE_FOR_ONE,  /* nobody */
    CLUSTER_ONE_FOR_ALL,  /* all its siblings */
    CLUSTER_REST_FOR_ONE, /* those that were added after it */
} cluster_strategy;

typedef enum cluster_restart_policy {
    CLUSTER_RESTART_TRANSIENT, /* after a failure */
    CLUSTER_RESTART_PERMANENT, /* however it ends */
    CLUSTER_RESTART_TEMPORARY, /* never, not even with a sibling */
} cluster_restart_policy;

/* For max_restarts, where 0 is the default: the first restart that is due fails the supervisor. */
#define CLUSTER_NO_RESTARTS UINT32_MAX

typedef struct cluster_supervisor_options {
    size_t size;
    const char *name;               /* for tombstones and errors; "supervisor" */
    uint64_t window_ns;             /* how long a restart counts against the budget; 60 s */
    uint32_t max_restarts;          /* the budget; 5. It fails in place of granting one more. */
    cluster_strategy strategy;      /* one for one */
    cluster_restart_policy restart; /* how its own parent treats it; transient */
    bool restart_pledge_violations; /* apply the children's policies to that reason too */
} cluster_supervisor_options;

/* Makes a supervisor with no parent, or as the last child of one. `options` may be NULL. */
int cluster_supervisor_new(cluster_scheduler *scheduler, const cluster_supervisor_options *options,
                           cluster_supervisor **ret);
int cluster_supervisor_nest(cluster_supervisor *parent, const cluster_supervisor_options *options,
                            cluster_supervisor **ret);

/*
 * Stops all that is below it, and frees it and the supervisors nested in it. It waits for that.
 * Without workers it runs the scheduler, and so is for the scheduler's thread. In a callback it
 * returns at once, and the rest follows.
 */
void cluster_supervisor_free(cluster_supervisor *supervisor);

/* Actors */

typedef struct cluster_actor_spec {
    size_t size;
    const char *name;                 /* for tombstones and errors; "actor" */
    cluster_actor_setup_fn setup;     /* without one, the state is the userdata */
    cluster_actor_handler_fn handler; /* required */
    cluster_actor_timeout_fn timeout;
    cluster_actor_destroy_fn destroy;
    uint64_t receive_timeout_ns;    /* none */
    cluster_restart_policy restart; /* transient */

    uint32_t mailbox_capacity; /* 1024 */
    cluster_overflow overflow; /* reject */
    uint32_t reductions;       /* messages and timeouts in one turn, before others get theirs; 64 */
    size_t arena_max_bytes;    /* no arena */
    cluster_arena_reset arena_reset;
    cluster_observe observe;

    /* Two failures are alike if the actor, the reason, the code version and the input are. */
    uint64_t code_version;
    uint64_t tombstone_window_ns; /* how long a failure counts; 60 s */
    uint32_t deadly_threshold;    /* how many alike are deadly; 3, at most 64 */
    bool digest_payload;          /* the input is the message's bytes as well as its type */
    bool quarantine;              /* a deadly failure is not restarted */
    bool no_tombstones;
} cluster_actor_spec;

/*
 * Adds an actor as the last child, copying the spec. Its setup runs later, on the scheduler, and
 * messages wait for that. `ret` may be NULL. -EINVAL names the field that is wrong; -ESHUTDOWN if
 * the supervisor has ended.
 */
int cluster_supervisor_spawn(cluster_supervisor *supervisor, const cluster_actor_spec *spec,
                             void *userdata, cluster_actor_ref *ret);

/*
 * The next four act on an actor anywhere below the supervisor, and give -EPERM for any other. They
 * do not wait, and a callback that is running finishes first.
 */

/* Ends it for good, whatever its policy. A reason that is a failure leaves a tombstone. */
int cluster_supervisor_stop(cluster_supervisor *supervisor, cluster_actor_ref actor,
                            cluster_stop_reason reason);

/* Ends it as if its handler had returned `reason`. -EALREADY if it is not running. */
int cluster_supervisor_interrupt(cluster_supervisor *supervisor, cluster_actor_ref actor,
                                 cluster_stop_reason reason);

/* Starts it again after a quarantine. -EALREADY if it is in none. */
int cluster_supervisor_revive(cluster_supervisor *supervisor, cluster_actor_ref actor);

typedef enum cluster_lifecycle {
    CLUSTER_LIFECYCLE_STARTING, /* or waiting to, also for a restart */
    CLUSTER_LIFECYCLE_RUNNING,
    CLUSTER_LIFECYCLE_STOPPING,
    CLUSTER_LIFECYCLE_QUARANTINED,
    CLUSTER_LIFECYCLE_STOPPED, /* for good, in order */
    CLUSTER_LIFECYCLE_FAILED,  /* for good, by a failure */
} cluster_lifecycle;

typedef enum cluster_activity {
    CLUSTER_ACTIVITY_IDLE,
    CLUSTER_ACTIVITY_READY,      /* it waits for its turn */
    CLUSTER_ACTIVITY_RUNNING,    /* in a callback */
    CLUSTER_ACTIVITY_COMMITTING, /* a grain that waits for its store */
} cluster_activity;

typedef struct cluster_actor_status {
    size_t size;
    cluster_lifecycle lifecycle;
    cluster_activity activity;
    cluster_stop_reason last_reason; /* 0 before its first end */
    uint32_t reductions;             /* its limit */
    uint32_t reductions_left;        /* in its present or latest turn */
    uint32_t mailbox_capacity;       /* this and the next three as far as `observe` allows */
    uint64_t mailbox_length;
    uint64_t dropped; /* by overflow */
    uint64_t message_type;
    uint64_t restarts;
    uint64_t yields; /* turns that ended with messages still waiting */
    size_t arena_bytes;
    size_t arena_max_bytes;
} cluster_actor_status;

/* Fills in a snapshot. That of an actor that has ended lasts until its slot is reused: -ESTALE. */
int cluster_supervisor_inspect_actor(cluster_supervisor *supervisor, cluster_actor_ref actor,
                                     cluster_actor_status *status);

typedef struct cluster_supervisor_status {
    size_t size;
    cluster_lifecycle lifecycle;
    uint32_t restarts_left; /* in its budget */
    uint64_t children;      /* that have not ended for good */
    uint64_t running;
    uint64_t quarantined;
    uint64_t restarts;      /* that it has granted */
    uint64_t tombstones;    /* of its children */
    uint64_t sink_appends;  /* tombstones that its sink took */
    uint64_t sink_failures; /* and those that it refused, or that there was no room for */
} cluster_supervisor_status;

int cluster_supervisor_inspect(cluster_supervisor *supervisor, cluster_supervisor_status *status);

/* Tombstones */

/* What tells the grains of one type apart; see grain.h. */
typedef struct cluster_grain_id {
    uint64_t low;
    uint64_t high;
} cluster_grain_id;

/* The record of one failure. */
typedef struct cluster_tombstone {
    size_t size;
    uint64_t sequence;       /* counts from 1 in each supervisor */
    uint64_t time_ns;        /* on CLOCK_MONOTONIC */
    cluster_actor_ref actor; /* zeros for a nested supervisor that gave up */
    cluster_grain_id grain;  /* zeros for any other actor */
    char name[CLUSTER_ACTOR_NAME_MAX + 1];
    cluster_stop_reason reason;
    int error; /* what the callback returned, if that was no reason; or the store's error */
    uint64_t restarts;
    uint64_t code_version;
    uint64_t message_type; /* 0, like the digest, if it was handling no message */
    uint64_t input_digest;
    uint32_t matches; /* alike and within the window, among the latest 64; it counts itself */
    bool deadly;
} cluster_tombstone;

/* Copies one of its latest 64 tombstones; index 0 is the newest. -ENOENT past the oldest. */
int cluster_supervisor_tombstone(cluster_supervisor *supervisor, size_t index,
                                 cluster_tombstone *tombstone);

/* A callback of the scheduler. The tombstone is valid until it returns 0, or an error to count. */
typedef int (*cluster_tombstone_fn)(const cluster_tombstone *tombstone, void *userdata);

/*
 * Sets the sink for its tombstones, and for those of nested supervisors that have none. It replaces
 * the one set before, which a worker may still be running; NULL sets none.
 */
void cluster_supervisor_on_tombstone(cluster_supervisor *supervisor, cluster_tombstone_fn sink,
                                     void *userdata);

CLUSTER_END_DECLS

#endif
