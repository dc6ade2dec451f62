/*
 * An actor lives in a slot, which lasts as long as the scheduler, so that any reference can be
 * checked. The scheduler's lock protects it, except for the fields marked as its own: those belong
 * to the thread that is giving it a turn, and pass between threads with the lock.
 */
#pragma once

#include "actor/arena.h"
#include "actor/child.h"

#define TOMBSTONE_WINDOW_DEFAULT_NS (60 * CLUSTER_SEC)
#define DEADLY_THRESHOLD_DEFAULT    3

/* How grains differ from other actors. Both functions are called with the lock held. */
struct actor_hooks {
    /* Ends each turn. True keeps the actor from its next one until actor_resume(). */
    bool (*pause)(cluster_actor *actor);
    /* It has ended for good. */
    void (*retired)(cluster_actor *actor);
    cluster_grain_id (*identify)(const cluster_actor *actor);
};

/* A checked spec with its defaults filled in, which actors share. Constant, but for `refs`. */
struct kind {
    cluster_actor_spec spec;
    const struct actor_hooks *hooks; /* or NULL */
    char name[CLUSTER_ACTOR_NAME_MAX + 1];
    size_t refs;
};

/* What a message touches comes first. */
struct cluster_actor {
    struct task task;
    cluster_scheduler *scheduler; /* constant */
    uint64_t generation;          /* of the slot */
    struct kind *kind;
    struct queue mailbox;
    uint32_t length; /* of the mailbox, without answers */
    uint32_t reductions_left;
    void *state;         /* its own */
    uint64_t timeout_ns; /* its own */
    uint64_t message_type;
    uint8_t activity;
    bool timed_out;
    bool is_set_up;
    bool has_blocked_sender;
    struct child child;

    void *userdata;
    uint64_t incarnation; /* unique within the slot; changes only between its callbacks */
    uint64_t yields;
    uint64_t dropped;
    struct timer timer;
    struct arena arena; /* its own */
};

static inline cluster_actor_ref actor_ref(const cluster_actor *actor) {
    return (cluster_actor_ref){(void *)actor, actor->generation};
}

/* Queues it for a turn, unless it has one coming. */
static inline void actor_wake(cluster_actor *actor) {
    if (actor->activity == CLUSTER_ACTIVITY_IDLE) {
        actor->activity = CLUSTER_ACTIVITY_READY;
        scheduler_add(actor->scheduler, &actor->task);
    }
}

/* kind.c, which needs no lock */

/* Copies a name, or `fallback` for NULL. */
int name_copy(char to[CLUSTER_ACTOR_NAME_MAX + 1], const char *name, const char *fallback);

/* -EINVAL that names the field unless `value` is at most `limit`. */
int field_check(const char *owner, const char *field, uint64_t value, uint64_t limit);

int kind_init(struct kind *kind, const cluster_actor_spec *spec);

/* slots.c */

/* Makes an actor with a copy of `kind`, as a child of `parent`. */
int actor_new(cluster_supervisor *parent, const struct kind *kind, void *userdata,
              cluster_actor **ret);

/* Offers the slot of an actor that has ended for reuse. */
void actor_retire(cluster_actor *actor);

/* Makes the references to a retired actor stale. */
void actor_forget(cluster_actor *actor);

void slots_free(cluster_scheduler *scheduler);

/* Checks a reference and takes its scheduler's lock, which it holds only on success. */
int actor_lock(cluster_actor_ref ref, cluster_actor **ret);

/* turn.c */

void actor_take_turn(struct task *task);
void actor_time_out(struct timer *timer);

/* Ends a pause. */
void actor_resume(cluster_actor *actor);

/* mailbox.c */

cluster_message *mailbox_take(cluster_actor *actor);

/* Discards all that waits, and answers the asks with `error`. */
void mailbox_flush(cluster_actor *actor, int error);

void mailbox_put_answer(cluster_actor *actor, uint64_t incarnation, cluster_message *answer);

/* cluster_actor_ask() with a deadline, which tells whether it got as far as sending. No lock. */
int actor_ask(cluster_actor_ref to, uint64_t type, const void *data, size_t size,
              uint64_t deadline_ns, cluster_message **ret, bool *ret_sent);
