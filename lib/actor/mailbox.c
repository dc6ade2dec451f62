/* Sending and asking. A mailbox is a queue under the scheduler's lock, and costs nothing empty. */
#include "actor/actor.h"
#include "base/clock.h"

static void release_senders(cluster_actor *actor) {
    if (unlikely(actor->has_blocked_sender)) {
        actor->has_blocked_sender = false;
        scheduler_notify(actor->scheduler);
    }
}

cluster_message *mailbox_take(cluster_actor *actor) {
    cluster_message *message = queue_pop(&actor->mailbox);

    if (message) {
        actor->length -= !message->exempt;
        message->exempt = false;
        release_senders(actor);
    }
    return message;
}

void mailbox_flush(cluster_actor *actor, int error) {
    cluster_message *message;

    while ((message = mailbox_take(actor)))
        message_discard(message, error);
}

static void put(cluster_actor *actor, cluster_message *message) {
    queue_push(&actor->mailbox, message);
    if (likely(actor->child.phase == PHASE_UP))
        actor_wake(actor);
}

/* These are bounded by the asks that the actor itself has made. */
void mailbox_put_answer(cluster_actor *actor, uint64_t incarnation, cluster_message *answer) {
    if (actor->incarnation != incarnation || !child_is_running(&actor->child)) {
        free(answer);
        return;
    }
    answer->exempt = true;
    put(actor, answer);
}

static void drop_oldest(cluster_actor *actor) {
    cluster_message *before = NULL, *oldest = actor->mailbox.first;

    for (; oldest->exempt; oldest = oldest->next)
        before = oldest;
    *(before ? &before->next : &actor->mailbox.first) = oldest->next;
    if (actor->mailbox.last == oldest)
        actor->mailbox.last = before;

    actor->length--;
    actor->dropped++;
    message_discard(oldest, -ECANCELED);
}

static bool is_full(const cluster_actor *actor) {
    return actor->length >= actor->kind->spec.mailbox_capacity;
}

static int check_open(const cluster_actor *actor) {
    if (unlikely(actor->child.phase == PHASE_ENDED || actor->child.leaving))
        return error_set(-ESRCH, "\"%s\" has ended for good", actor->kind->name);
    if (unlikely(actor->child.phase == PHASE_QUARANTINED))
        return error_set(-EHOSTDOWN, "\"%s\" is in quarantine until its supervisor revives it",
                         actor->kind->name);
    return 0;
}

/* A mailbox is emptied when it closes, so that needs no test of its own. */
static bool may_retry(void *argument) {
    const cluster_actor_ref *ref = argument;
    cluster_actor *actor = ref->slot;

    if (actor->generation != ref->generation || !is_full(actor))
        return true;
    actor->has_blocked_sender = true;
    return false;
}

/* Applies the overflow policy. Returns 0 once there is room, and 1 if the message is to be dropped.
 */
static COLD int overflow(cluster_actor *actor, uint64_t deadline_ns) {
    cluster_overflow policy = actor->kind->spec.overflow;
    cluster_actor_ref ref = actor_ref(actor);

    if (policy == CLUSTER_OVERFLOW_DROP_NEWEST)
        return 1;
    if (policy == CLUSTER_OVERFLOW_DROP_OLDEST) {
        drop_oldest(actor);
        return 0;
    }

    /* A callback that waited would hold up the thread that is to make room. */
    if (policy == CLUSTER_OVERFLOW_REJECT || deadline_ns == 0 || scheduler_in_callback())
        return error_set(-EAGAIN, "the mailbox of \"%s\" is full; try again later",
                         actor->kind->name);

    if (!scheduler_await(actor->scheduler, may_retry, &ref, deadline_ns))
        return error_set(-ETIMEDOUT, "the mailbox of \"%s\" stayed full", actor->kind->name);
    if (actor->generation != ref.generation)
        return error_set(-ESTALE, "the actor ended while its mailbox was full");
    return check_open(actor);
}

/* The scheduler that its answer has to reach, if that is settled. */
static cluster_scheduler *home_of(const cluster_message *message) {
    if (message->route_kind == ROUTE_ACTOR)
        return message->route.actor.slot->scheduler;
    return message_is_ask(message) ? message->route.scheduler : NULL;
}

/* A deadline of 0 means not to wait. */
static int send_locked(cluster_actor *actor, cluster_message *message, uint64_t deadline_ns) {
    cluster_scheduler *home = home_of(message);

    if (unlikely(home && home != actor->scheduler))
        return error_set(-EXDEV, "an ask can't leave the scheduler that it began on");

    int r = check_open(actor);
    if (unlikely(r == 0 && is_full(actor)))
        r = overflow(actor, deadline_ns);
    if (unlikely(r < 0))
        return r;

    if (message_is_ask(message))
        answer_hold_back(message);
    message_take(message);
    message->route.scheduler = actor->scheduler;
    if (unlikely(r > 0)) {
        actor->dropped++;
        message_discard(message, -ECANCELED);
    } else {
        actor->length++;
        put(actor, message);
    }
    return 0;
}

int cluster_actor_send(cluster_actor_ref to, cluster_message *message, uint64_t timeout_ns) {
    uint64_t deadline_ns = timeout_ns > 0 ? clock_deadline(timeout_ns) : 0;
    cluster_actor *actor;

    require_argument(message);
    int r = actor_lock(to, &actor);
    if (unlikely(r != 0))
        return r;

    r = send_locked(actor, message, deadline_ns);
    scheduler_unlock(actor->scheduler);
    return r;
}

int cluster_actor_tell(cluster_actor_ref to, uint64_t type, const void *data, size_t size) {
    cluster_message *message = NULL;

    int r = cluster_message_new(type, data, size, &message) ?: cluster_actor_send(to, message, 0);
    if (unlikely(r < 0))
        free(message);
    return r;
}

static bool is_answered(void *argument) {
    const struct waiter *waiter = argument;

    return waiter->answer;
}

static int explain(int status) {
    switch (status) {
    case 0:
        return 0;
    case -ECANCELED:
        return error_set(status, "the ask was dropped without an answer");
    case -ECONNRESET:
        return error_set(status, "the actor failed before it answered; see its tombstone");
    case -ESHUTDOWN:
        return error_set(status, "the actor was stopped before it answered");
    default:
        return error_set(status, "the ask failed: %s", error_describe(status));
    }
}

/* Takes the waiter. */
static int await_answer(cluster_scheduler *scheduler, struct waiter *waiter, uint64_t deadline_ns,
                        cluster_message **ret) {
    if (!scheduler_await(scheduler, is_answered, waiter, deadline_ns)) {
        waiter->abandoned = true;
        return error_set(-ETIMEDOUT, "the actor did not answer in time");
    }

    int r = explain(waiter->answer->status);
    if (r == 0 && ret)
        *ret = TAKE(waiter->answer);
    free(waiter->answer);
    free(waiter);
    return r;
}

int actor_ask(cluster_actor_ref to, uint64_t type, const void *data, size_t size,
              uint64_t deadline_ns, cluster_message **ret, bool *ret_sent) {
    CLEANUP(freep) cluster_message *message = NULL;
    cluster_actor *actor;

    *ret_sent = false;
    if (scheduler_in_callback())
        return error_set(-EDEADLK, "a callback can't wait for an answer; send the message after "
                                   "cluster_message_answer_to() or cluster_message_on_answer()");

    CLEANUP(freep) struct waiter *waiter = calloc(1, sizeof(*waiter));
    if (!waiter)
        return error_no_memory();

    int r = cluster_message_new(type, data, size, &message) ?: actor_lock(to, &actor);
    if (r != 0)
        return r;

    message->route_kind = ROUTE_WAITER;
    message->route = (struct route){.waiter = waiter};
    r = send_locked(actor, message, deadline_ns);
    if (r == 0) {
        message = NULL;
        *ret_sent = true;
        r = await_answer(actor->scheduler, TAKE(waiter), deadline_ns, ret);
    }
    scheduler_unlock(actor->scheduler);
    return r;
}

int cluster_actor_ask(cluster_actor_ref to, uint64_t type, const void *data, size_t size,
                      uint64_t timeout_ns, cluster_message **ret) {
    bool sent;

    require_time(timeout_ns);
    return actor_ask(to, type, data, size, clock_deadline(timeout_ns), ret, &sent);
}
