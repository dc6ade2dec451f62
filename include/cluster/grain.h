/*
 * Actors with a durable state: their stores, their types, and serving them to other processes. The
 * rules of actor.h hold here too.
 */
#ifndef CLUSTER_GRAIN_H
#define CLUSTER_GRAIN_H

#include <cluster/supervisor.h>

CLUSTER_BEGIN_DECLS

/*
 * cluster_store - where grains keep their state
 *
 * A store is a folder with an LMDB file, or two functions of yours. Several processes may open one
 * folder. cluster_store_add_type() says which grains live in it.
 */

typedef struct cluster_store cluster_store;
typedef struct cluster_grain_type cluster_grain_type; /* the right to send to grains of one type */

/* One record that a commit writes. */
typedef struct cluster_store_record {
    const char *key;  /* printable ASCII, at most 96 bytes */
    const void *data; /* NULL to delete it, which is no error if it is absent */
    size_t size;      /* of `data` */
} cluster_store_record;

/*
 * A store of your own is two functions, which must not call this library. They run on any thread.
 * Neither overlaps with itself, but one may with the other.
 */

/*
 * Gives a record's bytes from malloc(3), for the library to free. Returns -ENOENT if there is none.
 */
typedef int (*cluster_store_load_fn)(const char *key, void **ret, size_t *ret_size, void *userdata);

/* Returns 0 once all of the records are durable. After a negative errno, none should be. */
typedef int (*cluster_store_commit_fn)(const cluster_store_record *records, size_t count,
                                       void *userdata);

/*
 * Where a store is. Give `path`, or both functions, or all three. Without a path, no other process
 * is kept from activating the same grain. A commit that would pass max_bytes fails with -EDQUOT.
 */
typedef struct cluster_store_options {
    size_t size;
    const char *path;               /* a local folder, made if need be */
    uint64_t max_bytes;             /* of the LMDB file, from 1 MiB; default no limit */
    cluster_store_load_fn load;     /* in place of LMDB */
    cluster_store_commit_fn commit; /* likewise */
    void *userdata;                 /* for those two */
} cluster_store_options;

/*
 * Opens a store whose grains run on `scheduler`. It waits for the disk. The store is freed by
 * cluster_store_free(), or else with the scheduler.
 *   -EBUSY            this process has that folder open already
 *   -EPROTONOSUPPORT  it was written in a later format
 *   -EUCLEAN          its file is cut short, or is no store
 */
int cluster_store_open(cluster_scheduler *scheduler, const cluster_store_options *options,
                       cluster_store **ret);

/*
 * Deactivates its grains, commits, and frees it with its types. Asks that still wait in a mailbox
 * get -ESHUTDOWN. It waits as cluster_supervisor_free() does, and is not for a callback.
 */
void cluster_store_free(cluster_store *store);

/* A snapshot of a store, counting from when it was opened. */
typedef struct cluster_store_status {
    size_t size;
    uint64_t active;         /* grains */
    uint64_t commits;        /* that succeeded */
    uint64_t records;        /* that those wrote */
    uint64_t load_failures;  /* records that could not be read or understood */
    uint64_t store_failures; /* records that could not be committed */
} cluster_store_status;

/* Fills in a snapshot. Set the struct's size first. */
int cluster_store_inspect(cluster_store *store, cluster_store_status *status);

/* Types */

/*
 * Converts a state that an earlier version stored, with cluster_grain_state() and
 * cluster_grain_set_state(). Anything but 0 ends the activation and leaves the record as it was.
 */
typedef int (*cluster_grain_migrate_fn)(cluster_actor *self, uint32_t from_version, void *userdata);

/*
 * What the grains of one type do. What is not explained here is as in cluster_actor_spec. There is
 * no restart policy: however an activation ends, the next message begins another.
 */
typedef struct cluster_grain_spec {
    size_t size;
    const char *name;                 /* required; part of each record's key */
    uint32_t version;                 /* of the state's encoding; stored with it */
    cluster_grain_migrate_fn migrate; /* runs first, if the stored version is lower */
    cluster_actor_setup_fn activate;  /* finds the state loaded */
    cluster_actor_handler_fn handler; /* required */
    cluster_actor_timeout_fn timeout;
    cluster_actor_destroy_fn deactivate; /* may still set the state, unless after a failure */
    uint64_t receive_timeout_ns;

    uint64_t idle_timeout_ns; /* without a message, until it is deactivated; default never */
    bool manual_sweep;        /* by cluster_store_sweep() and your clock, in place of a timer */
    uint32_t max_active;      /* default 65536; near that, idle grains make room for new ones */
    size_t max_state_bytes;   /* default 1 MiB */

    uint32_t mailbox_capacity;
    cluster_overflow overflow;
    uint32_t reductions; /* also the most updates of one grain that share a commit */
    size_t arena_max_bytes;
    cluster_arena_reset arena_reset; /* not CLUSTER_ARENA_ON_STOP */
    cluster_observe observe;

    uint64_t code_version;
    uint64_t tombstone_window_ns;
    uint32_t deadly_threshold;
    bool digest_payload;
    bool no_tombstones;
} cluster_grain_spec;

/*
 * Adds a type, copying the spec. The store owns *ret.
 *   -EINVAL     a field is wrong, and cluster_strerror() names it
 *   -EEXIST     the store has a type of that name
 *   -ESHUTDOWN  the store is being freed
 */
int cluster_store_add_type(cluster_store *store, const cluster_grain_spec *spec, void *userdata,
                           cluster_grain_type **ret);

/*
 * Returns the supervisor through which to observe and stop the grains of one of its types, and to
 * get their tombstones; NULL for another store's type. The store owns it, and it takes no other
 * children.
 */
cluster_supervisor *cluster_store_supervisor(cluster_store *store, const cluster_grain_type *type);

/*
 * Begins to deactivate the grains of a type that have been idle for its idle_timeout_ns, and
 * returns how many. now_ns is on a clock of yours, and a use counts as having happened at the next
 * sweep.
 *   -EINVAL  the type is another store's, or does not have manual_sweep
 */
int cluster_store_sweep(cluster_store *store, cluster_grain_type *type, uint64_t now_ns);

/*
 * cluster_grain - an actor with an identity and a durable state
 *
 * A grain is of a type, from cluster_store_add_type(). It is activated by its first message, and at
 * most one activation of it exists, also among processes that share a store.
 *
 * An answer that a grain gives in one of its callbacks leaves only once the state that it saw is
 * committed. So does the answer to an ask that it keeps or sends on, whoever gives that. If the
 * commit fails, the asker gets the store's error in its place, such as -ENOSPC, and the activation
 * ends. What a grain sends, it sends at once.
 *
 * A function that takes a cluster_grain_type reads the store if the grain is not active. That waits
 * for the disk, on the calling thread and even in a callback, and may give the store's error.
 */

/* Reaching grains */

/*
 * Derives the id that a name of any length stands for: its BLAKE2b-128 hash, as two little-endian
 * halves. Any other id, such as {42}, works as well.
 */
cluster_grain_id cluster_grain_named(const char *name);

/*
 * Gives a reference to a grain's activation, beginning one if there is none. The reference lasts
 * until the activation ends with no message waiting.
 *   -EBUSY            it is active in another process
 *   -EAGAIN           max_active grains are busy
 *   -EPROTONOSUPPORT  its state is of a later version, or an earlier one and there is no `migrate`
 *   -EUCLEAN          its record is damaged
 *   -ESHUTDOWN        the store is being freed
 */
int cluster_grain_find(cluster_grain_type *type, cluster_grain_id id, cluster_actor_ref *ret);

/*
 * These find the grain, also if it is just being deactivated, with the errors above. Then they do
 * as cluster_actor_send(), cluster_actor_tell() and cluster_actor_ask() do.
 */
int cluster_grain_send(cluster_grain_type *type, cluster_grain_id id, cluster_message *message,
                       uint64_t timeout_ns);
int cluster_grain_tell(cluster_grain_type *type, cluster_grain_id id, uint64_t message_type,
                       const void *data, size_t size);
int cluster_grain_ask(cluster_grain_type *type, cluster_grain_id id, uint64_t message_type,
                      const void *data, size_t size, uint64_t timeout_ns, cluster_message **ret);

/*
 * Makes a name an alias of a grain, for good, and waits until that is committed. It is no error if
 * it is one already.
 *   -EEXIST  the name is bound to another grain, or has a state of its own
 *   -EBUSY   a grain of that name is active
 */
int cluster_grain_bind(cluster_grain_type *type, const char *name, cluster_grain_id id);

/* Gives the id that an alias leads to, or else `id` itself. It activates nothing. */
int cluster_grain_resolve(cluster_grain_type *type, cluster_grain_id id, cluster_grain_id *ret);

/* Inside a grain */

/* Returns its id, which is never that of an alias; zeros for an actor that is no grain. */
cluster_grain_id cluster_grain_identity(const cluster_actor *self);

/*
 * Borrows its state, aligned to 8 bytes, until it is set or the callback returns. NULL and 0 if it
 * has none, or is no grain.
 */
const void *cluster_grain_state(const cluster_actor *self, size_t *ret_size);

/*
 * Replaces its state with a copy of some bytes; with none, its record is deleted. If the callback
 * then fails, this is undone and its answers become -ECONNRESET.
 *   -EMSGSIZE  `size` is past max_state_bytes
 *   -EINVAL    the actor is no grain
 */
int cluster_grain_set_state(cluster_actor *self, const void *data, size_t size);

/*
 * cluster_grain_serve - ask grains in another process
 *
 * One process serves a type of grains on a cluster_loop, and its peers ask them by name.
 *
 * Waiting.   cluster_grain_call() and cluster_grain_call_send() wait as those of cluster_call(3)
 *            do, running the loop. A loop that serves never waits for a mailbox, but does read the
 *            store to activate a grain.
 * Threads.   Each function is for the thread of its loop, peer or call.
 * Fork.      In a forked child, functions that would reach a peer or a scheduler return -ECHILD.
 */

#define CLUSTER_GRAIN_NAME_MAX 4096 /* bytes of UTF-8, in a call from a peer */

/* Runs on the loop. Returns 0 to let a call through, or the error that the caller is to get. */
typedef int (*cluster_grain_admit_fn)(cluster_peer *peer, const char *name, uint64_t message_type,
                                      void *userdata);

/*
 * What peers may ask. A call gets -EAGAIN if its peer holds half of the max_pending that the others
 * leave, or half of a mailbox.
 */
typedef struct cluster_grain_serve_options {
    size_t size;
    size_t max_message_bytes;     /* beyond that, -EMSGSIZE; default 64 KiB */
    size_t max_pending;           /* calls without an answer; default 4096 */
    cluster_grain_admit_fn admit; /* without one, every peer may send any message to any name */
    void *userdata;               /* for `admit` */
} cluster_grain_serve_options;

/*
 * Lets the loop's peers ask grains of this type by name. `options` may be NULL. The loop may be
 * freed before or after the store; once that is gone, callers get -ENOSYS.
 *   -EEXIST  the loop has been given a type of that name, and cluster_grain_unserve() has not ended
 *            that
 */
int cluster_grain_serve(cluster_grain_type *type, cluster_loop *loop,
                        const cluster_grain_serve_options *options);

/*
 * Stops serving the type of that name, before or after its store is freed. Calls that are under way
 * go on.
 *   -ENOENT  the loop does not serve it
 */
int cluster_grain_unserve(cluster_loop *loop, const char *type);

/*
 * Asks a grain that a peer serves, as cluster_peer_call() does a method, with its errors and these:
 *   -ENOSYS        the peer does not serve that type
 *   -EREMOTEIO     the ask was refused or failed there. cluster_strerror() says why; to act on the
 *                  reason, use the long form and cluster_grain_call_error().
 *   -ENAMETOOLONG  `name` is longer than CLUSTER_GRAIN_NAME_MAX
 */
int cluster_grain_call(cluster_peer *peer, const char *type, const char *name,
                       uint64_t message_type, const void *data, size_t size, uint64_t timeout_ns,
                       cluster_call **ret);

/* The long form: these take the places of cluster_call_new() and cluster_call_send(). */
int cluster_grain_call_new(cluster_peer *peer, const char *type, cluster_call **ret);
int cluster_grain_call_send(cluster_call *call, const char *name, uint64_t message_type,
                            const void *data, size_t size, uint64_t timeout_ns);

/*
 * Returns the negative errno value behind a call that ended with -EREMOTEIO, or -EREMOTEIO if the
 * peer named none.
 */
int cluster_grain_call_error(const cluster_call *call);

CLUSTER_END_DECLS

#endif
