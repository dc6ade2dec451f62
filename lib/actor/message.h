/*
 * Messages, and the way of an answer back to whoever asked. A message is protected by being owned:
 * by one thread, or by a queue and thus by that queue's lock.
 */
#pragma once

#include <stdalign.h>

#include <cluster/supervisor.h>

struct task;

enum route_kind {
    ROUTE_NONE,
    ROUTE_CALLBACK,
    ROUTE_ACTOR,
    ROUTE_WAITER,
};

/* A thread in cluster_actor_ask(). Whichever of it and the answer comes last frees this. */
struct waiter {
    cluster_message *answer;
    bool abandoned;
};

/*
 * Holds back the answer to an ask that a grain has kept or sent on, until that grain's commit. It
 * is the grain's own until then, but for `answer`; afterwards the answer frees it.
 */
struct proviso {
    struct proviso *earlier; /* of the same ask */
    struct proviso *next;    /* of the same grain */
    int error;
    bool is_settled;         /* under the scheduler's lock */
    cluster_message *answer; /* that waits for it; the same */
};

/* Where an answer goes. It passes from the ask to its answer, so there is only ever one. */
struct route {
    cluster_scheduler *scheduler; /* of the first send; NULL until then */
    struct proviso *proviso;      /* the latest, or NULL */
    bool lacks_proviso;           /* there was no memory for one */
    union {
        struct {
            cluster_answer_fn function;
            void *userdata;
        } callback;
        struct {
            cluster_actor *slot;
            uint64_t incarnation;
            uint64_t type;
        } actor;
        struct waiter *waiter;
    };
};

struct cluster_message {
    cluster_message *next;
    cluster_message **lender; /* the variable through which a callback has it on loan, or NULL */
    uint64_t type;
    size_t size;
    int status;
    uint8_t route_kind;
    bool exempt; /* an answer in a mailbox, which the capacity does not apply to */
    struct route route;
    alignas(max_align_t) uint8_t data[];
};

/* First in, first out. All zeros is empty. */
struct queue {
    cluster_message *first;
    cluster_message *last;
};

static inline void queue_push(struct queue *queue, cluster_message *message) {
    message->next = NULL;
    *(queue->last ? &queue->last->next : &queue->first) = message;
    queue->last = message;
}

static inline cluster_message *queue_pop(struct queue *queue) {
    cluster_message *message = queue->first;

    if (message)
        queue->first = message->next;
    if (!queue->first)
        queue->last = NULL;
    return message;
}

/* Ends its loan, so that the lender won't free it. */
static inline void message_take(cluster_message *message) {
    if (message->lender)
        *message->lender = NULL;
    message->lender = NULL;
}

/* Whether somebody is waiting for its answer. */
static inline bool message_is_ask(const cluster_message *message) {
    return message->route_kind != ROUTE_NONE && message->route.scheduler;
}

/* Collects the answers that this thread gives, in place of delivering them. */
struct gate {
    cluster_scheduler *scheduler;
    struct queue answers;
    struct proviso *provisos;
};

/* NULL ends it. Needs no lock. */
void answers_divert(struct gate *gate);

/* In a grain's callback, gives an ask that passes out of its hands a proviso. Needs no lock. */
void answer_hold_back(cluster_message *ask);

/* Turns an ask or an answer into an answer with that error. Needs no lock, and no memory. */
void answer_spoil(cluster_message *message, int error);

/* The rest need the lock of the route's scheduler, and take the message. */

void answer_deliver(cluster_message *answer);

/* `error` is that of the commit. */
void provisos_settle(struct proviso *first, int error);

/* Gets rid of a message. If it is an ask, its answer is `error`. */
void message_discard(cluster_message *message, int error);

/* The task that gives answers to their callbacks. */
void answers_run(struct task *task);

/* Waits until the callbacks have had every answer that has been delivered so far. */
void answers_finish(cluster_scheduler *scheduler);
