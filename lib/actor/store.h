/*
 * A store, its types and their active grains. Two locks join the scheduler's:
 *
 *   directory_lock  the list of types, their tables, claims, and every load
 *   write_lock      every write
 *
 * They are taken in that order, and the scheduler's last. Each field says which it is under.
 */
#pragma once

#include <cluster/grain.h>

#include "actor/actor.h"
#include "actor/record.h"
#include "actor/supervisor.h"

#define BATCH_MAX 4096 /* grains in one commit */

struct cluster_store {
    /* Constant */
    cluster_scheduler *scheduler;
    struct claims *claims;     /* or NULL */
    struct database *database; /* or NULL */
    cluster_store_load_fn load;
    cluster_store_commit_fn store;
    void *userdata;
    uint8_t table_key[16]; /* so that peers can't choose names that fall in one bucket */

    pthread_mutex_t directory_lock;
    pthread_mutex_t write_lock;
    struct list types; /* changed under both directory_lock and the scheduler's lock */

    /* Under the scheduler's lock */
    struct dependent dependent;
    bool closing;
    size_t n_grains; /* that are not yet freed */
    struct list dirty;
    struct task commit_task;
    bool committing; /* that task is queued or running */
    cluster_store_status counts;

    cluster_store_record batch[BATCH_MAX]; /* the commit task's own */
};

struct cluster_grain_type {
    /* Constant */
    struct list node;
    cluster_store *store;
    cluster_grain_spec spec;
    void *userdata;
    struct kind kind;
    cluster_supervisor *supervisor; /* not to be used once the store is closing */

    /* Under directory_lock */
    struct grain **table;
    size_t table_mask;
    struct service *services;

    /* Under the scheduler's lock */
    struct timer sweep_timer;
    bool supervisor_freed;
};

struct grain {
    /* Constant */
    cluster_grain_type *type;
    cluster_grain_id id;
    cluster_actor_ref ref;
    char key[RECORD_KEY_SIZE];

    /* Under directory_lock */
    struct grain *next; /* in its bucket */
    bool listed;        /* it is in the table, and has the claim */

    /* The actor's own. While that is paused, they are the commit task's. */
    struct record state;
    struct record staged; /* what the running callback has set */
    bool is_staged;
    bool is_dirty;    /* `state` is not committed */
    bool is_spoilt;   /* and never will be */
    bool has_handled; /* a message since the last sweep */
    struct gate gate; /* the running callback's answers */
    struct queue held;
    struct proviso *provisos;

    /* Under the scheduler's lock */
    struct list dirty_node;
    bool was_found; /* since the last sweep */
    uint64_t used_ns;
    struct task release_task;
};

static inline struct grain *grain_of(const cluster_actor *actor) {
    return actor && actor->kind->hooks ? actor->userdata : NULL;
}

/* store.c. These count their failures, and take the scheduler's lock to do so. */

/* Needs directory_lock. Gives an empty record if there is none. */
int store_read(cluster_store *store, const char *key, struct record *ret);
int store_write(cluster_store *store, const cluster_store_record *records, size_t count);

/* Counts a record that is of no use, and returns `error`. */
int store_reject(cluster_store *store, int error);

/* type.c */

void type_free(cluster_grain_type *type);

/* Whether the type can use a state that it has read. */
int type_check_record(cluster_grain_type *type, const char *key, const struct record *record);

/* activation.c */

/* Fills in the callbacks and hooks through which an actor acts as a grain. */
void activation_adapt(struct kind *kind);

/* commit.c, with the scheduler's lock */

/* Ends a grain's turn. Returns true if it has to wait for a commit. */
bool commit_enlist(cluster_actor *actor);
void commit_run(struct task *task);

/* passivation.c, with the scheduler's lock */

/* Prepares for one more activation. -EAGAIN if there is no room for it yet. */
int passivation_make_room(cluster_grain_type *type);
void passivation_tick(struct timer *timer);

/* serve.c */

void services_release(struct service *first);
