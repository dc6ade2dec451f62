/*
 * cluster_actor - a small object with a mailbox
 *
 * An actor handles one message at a time. This is what its own callbacks need. cluster_message(3)
 * is about sending to it, and cluster_supervisor(3) about starting, watching and stopping it. The
 * rules below hold for all of libcluster-actor, and the others are those of cluster_common(3).
 *
 * Waiting.   A function waits only if it says so. With timeout_ns it returns -ETIMEDOUT once that
 *            time has passed, and never with CLUSTER_FOREVER. A scheduler without workers has a
 *            thread of its own: the one that last ran it, or else made it. A wait on that thread
 *            runs the scheduler, and so any of its callbacks. Inside a callback nothing waits for
 *            an actor.
 * Threads.   Any thread may call any function, unless it says otherwise. One that takes `self` is
 *            for that actor's own callbacks. A message belongs to one thread at a time.
 * Fork.      In a forked child, functions that would reach a scheduler return -ECHILD, and those
 *            that free one, a supervisor or a store do nothing.
 */
#ifndef CLUSTER_ACTOR_H
#define CLUSTER_ACTOR_H

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

/*
 * The longest name of an actor, a supervisor or a grain type. A name is made of ASCII letters,
 * digits, `_`, `.` and `-`.
 */
#define CLUSTER_ACTOR_NAME_MAX 63

typedef struct cluster_actor cluster_actor;     /* an actor, as its own callbacks see it */
typedef struct cluster_message cluster_message; /* a type and some bytes */

/*
 * The right to send to one actor, and no other right. It is a value: copy it and forget it. It
 * survives restarts, never reaches another actor, and may be used until the scheduler is freed. The
 * fields are private. All zeros refers to nobody, and gives -EINVAL.
 */
typedef struct cluster_actor_ref {
    void *slot;
    uint64_t generation;
} cluster_actor_ref;

/* Tells whether both refer to the same actor, or both to nobody. */
bool cluster_actor_ref_equal(cluster_actor_ref a, cluster_actor_ref b);

/*
 * Why an actor ends. All but the first two are failures. The values are high so that a count which
 * a callback returns by mistake is none of them.
 */
typedef enum cluster_stop_reason {
    CLUSTER_STOP_NORMAL = 0x70000001, /* its work is done */
    CLUSTER_STOP_SHUTDOWN,            /* it was told to */
    CLUSTER_STOP_ABNORMAL,            /* it went wrong */
    CLUSTER_STOP_KILLED,              /* somebody else judged that it went wrong */
    CLUSTER_STOP_PLEDGE_VIOLATED,     /* it tried what it had promised not to */
    CLUSTER_STOP_MIGRATION_ABORTED,   /* a grain could not convert its stored state */
    CLUSTER_STOP_STORE_FAILED,        /* a grain could not load or commit its state */
} cluster_stop_reason;

/* Returns a fixed word for a reason, such as "pledge-violated"; "unknown" for any other value. */
const char *cluster_stop_reason_name(cluster_stop_reason reason);

/* Callbacks */

/*
 * No two callbacks of one actor overlap. Those that return int give 0 to go on, or a
 * cluster_stop_reason to end the actor. Any other value, such as a negative errno, counts as
 * CLUSTER_STOP_ABNORMAL and is kept in the tombstone.
 */

/* Begins each incarnation. The other callbacks get `*state`, which starts as NULL. */
typedef int (*cluster_actor_setup_fn)(cluster_actor *self, void *userdata, void **state);

/* Handles one message, which is freed afterwards unless the handler has kept, sent or freed it. */
typedef int (*cluster_actor_handler_fn)(cluster_actor *self, cluster_message *message, void *state);

/* Runs each time that the receive timeout passes without a message. */
typedef int (*cluster_actor_timeout_fn)(cluster_actor *self, void *state);

/* Ends each incarnation whose setup returned 0. */
typedef void (*cluster_actor_destroy_fn)(cluster_actor *self, cluster_stop_reason reason,
                                         void *state);

/* Choices in an actor's spec */

/* What becomes of a message that finds the mailbox full. */
typedef enum cluster_overflow {
    CLUSTER_OVERFLOW_REJECT,      /* the send fails with -EAGAIN */
    CLUSTER_OVERFLOW_DROP_OLDEST, /* it takes the place of the one that has waited longest */
    CLUSTER_OVERFLOW_DROP_NEWEST, /* the send succeeds, and the message is dropped */
    CLUSTER_OVERFLOW_BLOCK,       /* the send waits, where it can, and is rejected elsewhere */
} cluster_overflow;

/* When an actor's arena is emptied, besides at its final end and by cluster_actor_reset_arena(). */
typedef enum cluster_arena_reset {
    CLUSTER_ARENA_ON_RESTART, /* after each incarnation; for a grain, after each activation */
    CLUSTER_ARENA_ON_MESSAGE, /* after each callback */
    CLUSTER_ARENA_ON_STOP,    /* at no other time; the next setup finds *state as it was left */
} cluster_arena_reset;

/* What a status snapshot shows of an actor's messages. It never shows their bytes, or state. */
typedef enum cluster_observe {
    CLUSTER_OBSERVE_SUMMARY,      /* how full the mailbox is */
    CLUSTER_OBSERVE_NONE,         /* nothing, and tombstones lack the message's type too */
    CLUSTER_OBSERVE_MESSAGE_TYPE, /* the summary, and the type of the latest message */
} cluster_observe;

/* Inside an actor */

/* Returns a reference to the actor, for others to send to. */
cluster_actor_ref cluster_actor_self(const cluster_actor *self);

/*
 * Changes the receive timeout of this incarnation; CLUSTER_FOREVER ends it.
 *   -EINVAL  timeout_ns is 0, or the actor has no timeout callback
 */
int cluster_actor_set_timeout(cluster_actor *self, uint64_t timeout_ns);

/*
 * Gives zeroed memory, aligned for any type, that lasts until the arena is emptied and is not for
 * you to free. Each size is rounded up to 16.
 *   -EDQUOT  the sum would pass arena_max_bytes
 */
int cluster_actor_alloc(cluster_actor *self, size_t size, void **ret);

/* Empties the arena, which frees all that cluster_actor_alloc() has given. */
void cluster_actor_reset_arena(cluster_actor *self);

/*
 * cluster_message - send to actors, and ask them
 *
 * A message is a type of your choice and some bytes. It has one owner at a time: whoever made it,
 * then a mailbox, and then a handler.
 */

/*
 * Makes a message of a copy of `size` bytes, or of that many zeros if `data` is NULL. Send it, or
 * free it with cluster_message_free().
 */
int cluster_message_new(uint64_t type, const void *data, size_t size, cluster_message **ret);

/* Frees a message that you own. If it is an ask without an answer, the asker gets -ECANCELED. */
void cluster_message_free(cluster_message *message);

/* Returns the type that it was made with. */
uint64_t cluster_message_type(const cluster_message *message);

/*
 * Returns its bytes, which the owner may change. They are aligned for any type, and valid as long
 * as the message is yours.
 */
void *cluster_message_data(cluster_message *message, size_t *ret_size);

/*
 * Makes the handler the owner of its message, to answer, send or free it later, on any thread but
 * before the scheduler is freed. An actor frees in its destroy callback what it still keeps.
 */
void cluster_message_keep(cluster_message *message);

/* Sending */

/*
 * Puts a message in a mailbox without copying it. On success it is no longer yours; on failure it
 * still is. An ask that is sent on is answered by its new owner. One sender's messages arrive in
 * order. It waits only under CLUSTER_OVERFLOW_BLOCK, and not if timeout_ns is 0.
 *   -EAGAIN     the mailbox is full
 *   -ETIMEDOUT  it stayed full
 *   -EHOSTDOWN  the actor is in quarantine
 *   -ESRCH      it has ended for good
 *   -ESTALE     the same, and its slot has been reused
 *   -EXDEV      the message is an ask that began on another scheduler
 */
int cluster_actor_send(cluster_actor_ref to, cluster_message *message, uint64_t timeout_ns);

/* Makes a message and sends it, without waiting. It fails as cluster_actor_send() does. */
int cluster_actor_tell(cluster_actor_ref to, uint64_t type, const void *data, size_t size);

/* Asking */

/*
 * An ask is a message that gets exactly one answer. That is a reply, the error given to
 * cluster_message_fail(), or one of these:
 *   -ECANCELED   it was dropped, by an overflow or by a handler that did not answer
 *   -ECONNRESET  the actor failed first
 *   -ESHUTDOWN   the actor ended in order first, perhaps to restart with a sibling
 */

/*
 * Asks and waits for the answer, all within timeout_ns. On success *ret is the reply, for
 * cluster_message_free(); with a NULL ret it is dropped. Otherwise it returns the answer's error,
 * one of cluster_actor_send(), or:
 *   -ETIMEDOUT  there was no answer in time; the actor may still handle the message
 *   -EDEADLK    this is a callback, where the two functions below serve
 *   -EINVAL     timeout_ns is 0
 */
int cluster_actor_ask(cluster_actor_ref to, uint64_t type, const void *data, size_t size,
                      uint64_t timeout_ns, cluster_message **ret);

/* Runs once, as a callback of the scheduler. The answer is lent to it, as to a handler. */
typedef void (*cluster_answer_fn)(cluster_message *answer, int status, void *userdata);

/*
 * Makes a message an ask, for `handler` to get the answer once it is sent.
 *   -EBUSY  it was received as an ask, and has no answer yet
 */
int cluster_message_on_answer(cluster_message *message, cluster_answer_fn handler, void *userdata);

/*
 * The same, but the answer comes to the handler of `self` as a message of `type`, even if the
 * mailbox is full. It is dropped if `self` has ended or restarted by then.
 */
int cluster_message_answer_to(cluster_message *message, cluster_actor *self, uint64_t type);

/* Returns the error that an answer carries; 0 for a reply, and for any other message. */
int cluster_message_status(const cluster_message *message);

/*
 * Answer an ask with a copy of some bytes, or with a negative errno value. The message stays valid.
 * If it is no ask, or has its answer, these do nothing and return 0.
 *   -EXDEV  a grain is answering an ask that began on another scheduler
 */
int cluster_message_reply(cluster_message *message, const void *data, size_t size);
int cluster_message_fail(cluster_message *message, int error);

CLUSTER_END_DECLS

#endif
