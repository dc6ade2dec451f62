/* What starts, runs, watches and stops actors. The rules of actor.h hold here too. */
#ifndef CLUSTER_SUPERVISOR_H
#define CLUSTER_SUPERVISOR_H

#include <cluster/actor.h>

CLUSTER_BEGIN_DECLS

/*
 * cluster_scheduler - run actors, on your thread or on workers
 *
 * A scheduler gives actors their turns, in the order that they became ready. Without workers, run
 * it with cluster_scheduler_run(), or from another event loop through cluster_scheduler_fd().
 * Actors are started through cluster_supervisor_new() and cluster_store_open().
 */

typedef struct cluster_scheduler cluster_scheduler;
typedef struct cluster_supervisor cluster_supervisor;

/* Where a scheduler runs its actors. Workers take no signals but faults. */
typedef struct cluster_scheduler_options {
    size_t size;
    size_t threads; /* workers to start, at most 1024; default none */
} cluster_scheduler_options;

/* Makes a scheduler, to be freed with cluster_scheduler_free(). `options` may be NULL. */
int cluster_scheduler_new(const cluster_scheduler_options *options, cluster_scheduler **ret);

/*
 * Frees its stores and supervisors, which runs the last callbacks, then ends its workers, and waits
 * for all that. It must not be called from a callback, and no other thread of yours may still be
 * using the scheduler.
 */
void cluster_scheduler_free(cluster_scheduler *scheduler);

/*
 * The next three run the actors on the calling thread, or only watch if there are workers. They are
 * for one thread at a time.
 *   -ENOTRECOVERABLE  a supervisor without a parent has given up; each is reported once
 *   -EDEADLK          this is a callback
 */

/* Waits and runs until cluster_scheduler_quit(). */
int cluster_scheduler_run(cluster_scheduler *scheduler);

/*
 * Waits until something may have happened, handles it and returns 0. With a timeout_ns of 0 it is
 * cluster_scheduler_dispatch().
 *   -ETIMEDOUT  there was nothing to do in time
 */
int cluster_scheduler_wait(cluster_scheduler *scheduler, uint64_t timeout_ns);

/* Handles a bounded amount of what is ready. It waits for nothing but a store's disk. */
int cluster_scheduler_dispatch(cluster_scheduler *scheduler);

/*
 * Returns a descriptor that is readable whenever cluster_scheduler_dispatch() has work, timeouts
 * included. Poll it level-triggered. The scheduler owns it.
 */
int cluster_scheduler_fd(cluster_scheduler *scheduler);

/* Makes cluster_scheduler_run() return, now or when next called. A signal handler may call it. */
void cluster_scheduler_quit(cluster_scheduler *scheduler);

/*
 * cluster_supervisor - start, restart, watch and stop actors
 *
 * A supervisor restarts the actors below it when they end, and gives up if that happens too often.
 * Its handle is the capability to control and observe all that is below it: nothing leads there
 * from a reference or from `self`.
 *
 * Actors share the process. One that crashes it, as by a segfault, is for clusterd(8) to restart.
 */

/* Who restarts with a child. The last two start children one by one, and stop them in reverse. */
typedef enum cluster_strategy {
    CLUSTER_ONE_FOR_ONE,  /* nobody */
    CLUSTER_ONE_FOR_ALL,  /* all its siblings */
    CLUSTER_REST_FOR_ONE, /* those that were added after it */
} cluster_strategy;

/* When a child is restarted. */
typedef enum cluster_restart_policy {
    CLUSTER_RESTART_TRANSIENT, /* after a failure */
    CLUSTER_RESTART_PERMANENT, /* however it ends */
    CLUSTER_RESTART_TEMPORARY, /* never, not even with a sibling */
} cluster_restart_policy;

/* For max_restarts, where 0 is the default: the first restart that is due fails the supervisor. */
#define CLUSTER_NO_RESTARTS UINT32_MAX

/* How a supervisor treats its children. It fails in place of granting a restart past its budget. */
typedef struct cluster_supervisor_options {
    size_t size;
    const char *name;               /* for tombstones and errors; default "supervisor" */
    uint64_t window_ns;             /* how long a restart counts in the budget; default 60 s */
    uint32_t max_restarts;          /* the budget; default 5 */
    cluster_strategy strategy;      /* default one for one */
    cluster_restart_policy restart; /* how its own parent treats it; default transient */
    bool restart_pledge_violations; /* apply the children's policies to that reason too */
} cluster_supervisor_options;

/*
 * Make a supervisor with no parent, or as the last child of one. `options` may be NULL. It is freed
 * by cluster_supervisor_free(), or else with its parent or its scheduler.
 *   -ESHUTDOWN  the parent has ended
 *   -EPERM      the parent is that of a grain type
 */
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

/* What an actor does, and how it is treated. A field that would have no effect is refused. */
typedef struct cluster_actor_spec {
    size_t size;
    const char *name;                 /* for tombstones and errors; default "actor" */
    cluster_actor_setup_fn setup;     /* without one, the state is the userdata */
    cluster_actor_handler_fn handler; /* required */
    cluster_actor_timeout_fn timeout; /* needed for a receive timeout */
    cluster_actor_destroy_fn destroy; /* optional */
    uint64_t receive_timeout_ns;      /* without a message, until `timeout` runs; default never */
    cluster_restart_policy restart;   /* default transient */

    uint32_t mailbox_capacity;       /* in messages; default 1024 */
    cluster_overflow overflow;       /* default reject */
    uint32_t reductions;             /* messages and timeouts in one turn; default 64 */
    size_t arena_max_bytes;          /* for cluster_actor_alloc(); default no arena */
    cluster_arena_reset arena_reset; /* default on restart */
    cluster_observe observe;         /* default the summary */

    /* Two failures are alike if the actor, the reason, the code version and the input are. */
    uint64_t code_version;        /* any number of yours */
    uint64_t tombstone_window_ns; /* how long a failure counts; default 60 s */
    uint32_t deadly_threshold;    /* how many alike are deadly, at most 64; default 3 */
    bool digest_payload;          /* the input is the message's bytes as well as its type */
    bool quarantine;              /* a deadly failure is not restarted */
    bool no_tombstones;           /* its failures are not recorded */
} cluster_actor_spec;

/*
 * Adds an actor as the last child, copying the spec. Its setup runs later, on the scheduler, and
 * messages wait for that. ret may be NULL.
 *   -EINVAL     a field is wrong, and cluster_strerror() names it
 *   -ESHUTDOWN  the supervisor has ended
 *   -EPERM      it is that of a grain type
 */
int cluster_supervisor_spawn(cluster_supervisor *supervisor, const cluster_actor_spec *spec,
                             void *userdata, cluster_actor_ref *ret);

/*
 * The next four act on an actor anywhere below the supervisor. They do not wait, and a callback
 * that is running finishes first.
 *   -EPERM   the actor is not below it
 *   -ESTALE  the actor has ended, and its slot has been reused
 */

/*
 * Ends it for good, whatever its policy; a grain only until its next message. A reason that is a
 * failure leaves a tombstone. It is no error if it has ended already.
 */
int cluster_supervisor_stop(cluster_supervisor *supervisor, cluster_actor_ref actor,
                            cluster_stop_reason reason);

/*
 * Ends it as if its handler had returned `reason`, so that its policy decides what follows.
 *   -EALREADY  it is not running
 */
int cluster_supervisor_interrupt(cluster_supervisor *supervisor, cluster_actor_ref actor,
                                 cluster_stop_reason reason);

/*
 * Starts it again after a quarantine.
 *   -EALREADY  it is in none
 */
int cluster_supervisor_revive(cluster_supervisor *supervisor, cluster_actor_ref actor);

/* Where an actor or a supervisor is in its life. */
typedef enum cluster_lifecycle {
    CLUSTER_LIFECYCLE_STARTING,    /* it is being set up, or waits to be, also after a restart */
    CLUSTER_LIFECYCLE_RUNNING,     /* it has been set up */
    CLUSTER_LIFECYCLE_STOPPING,    /* this incarnation is ending */
    CLUSTER_LIFECYCLE_QUARANTINED, /* until cluster_supervisor_revive() */
    CLUSTER_LIFECYCLE_STOPPED,     /* for good, in order */
    CLUSTER_LIFECYCLE_FAILED,      /* for good, by a failure */
} cluster_lifecycle;

/* What an actor is doing. */
typedef enum cluster_activity {
    CLUSTER_ACTIVITY_IDLE,       /* nothing */
    CLUSTER_ACTIVITY_READY,      /* it waits for its turn */
    CLUSTER_ACTIVITY_RUNNING,    /* in a callback */
    CLUSTER_ACTIVITY_COMMITTING, /* a grain that waits for its store */
} cluster_activity;

/* A snapshot of an actor. What its spec's `observe` does not allow is 0. */
typedef struct cluster_actor_status {
    size_t size;
    cluster_lifecycle lifecycle;
    cluster_activity activity;
    cluster_stop_reason last_reason; /* 0 before its first end */
    uint32_t reductions;             /* its limit */
    uint32_t reductions_left;        /* in its present or latest turn */
    uint32_t mailbox_capacity;       /* in messages */
    uint64_t mailbox_length;         /* messages that wait */
    uint64_t dropped;                /* messages lost by overflow */
    uint64_t message_type;           /* of the latest message */
    uint64_t restarts;               /* how often it was restarted */
    uint64_t yields;                 /* turns that ended with messages still waiting */
    size_t arena_bytes;              /* in use */
    size_t arena_max_bytes;          /* the limit of that */
} cluster_actor_status;

/* Fills in a snapshot of an actor, also of one that has ended. Set the struct's size first. */
int cluster_supervisor_inspect_actor(cluster_supervisor *supervisor, cluster_actor_ref actor,
                                     cluster_actor_status *status);

/* A snapshot of a supervisor. */
typedef struct cluster_supervisor_status {
    size_t size;
    cluster_lifecycle lifecycle;
    uint32_t restarts_left; /* in its budget */
    uint64_t children;      /* that have not ended for good */
    uint64_t running;       /* children that run */
    uint64_t quarantined;   /* children in quarantine */
    uint64_t restarts;      /* that it has granted */
    uint64_t tombstones;    /* of its children */
    uint64_t sink_appends;  /* tombstones that its sink took */
    uint64_t sink_failures; /* and those that it refused, or that there was no room for */
} cluster_supervisor_status;

/* Fills in a snapshot of the supervisor itself. Set the struct's size first. */
int cluster_supervisor_inspect(cluster_supervisor *supervisor, cluster_supervisor_status *status);

/* Tombstones */

/* What tells the grains of one type apart; see cluster_grain_named(). */
typedef struct cluster_grain_id {
    uint64_t low;  /* bits 0 to 63 */
    uint64_t high; /* bits 64 to 127 */
} cluster_grain_id;

/* The record of one failure. */
typedef struct cluster_tombstone {
    size_t size;
    uint64_t sequence;       /* counts from 1 in each supervisor */
    uint64_t time_ns;        /* on CLOCK_MONOTONIC */
    cluster_actor_ref actor; /* zeros for a nested supervisor that gave up */
    cluster_grain_id grain;  /* zeros for any other actor */
    char name[CLUSTER_ACTOR_NAME_MAX +
              1]; /* of the actor, the grain type or the nested supervisor */
    cluster_stop_reason reason;
    int error;         /* what the callback returned, if that was no reason; or the store's error */
    uint64_t restarts; /* before this failure */
    uint64_t code_version; /* from its spec */
    uint64_t message_type; /* 0, like the digest, if it was handling no message */
    uint64_t input_digest; /* of the message's type, and of its bytes with digest_payload */
    uint32_t matches;      /* alike and within the window, among the latest 64; it counts itself */
    bool deadly;           /* `matches` has reached deadly_threshold */
} cluster_tombstone;

/*
 * Copies one of its latest 64 tombstones; index 0 is the newest. Set the struct's size first.
 *   -ENOENT  `index` is past the oldest
 */
int cluster_supervisor_tombstone(cluster_supervisor *supervisor, size_t index,
                                 cluster_tombstone *tombstone);

/*
 * Takes a tombstone, which is valid until this returns. It runs as a callback of the scheduler.
 * Returns 0, or an error to be counted in sink_failures.
 */
typedef int (*cluster_tombstone_fn)(const cluster_tombstone *tombstone, void *userdata);

/*
 * Sets the sink for its tombstones, and for those of nested supervisors that have none. It replaces
 * the one set before, which a worker may still be running; NULL sets none.
 */
void cluster_supervisor_on_tombstone(cluster_supervisor *supervisor, cluster_tombstone_fn sink,
                                     void *userdata);

CLUSTER_END_DECLS

#endif
