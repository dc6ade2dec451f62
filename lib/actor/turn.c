/*
 * One turn of an actor: its setup, a bounded number of messages, its end. The scheduler's lock is
 * released around each callback. An actor is queued only while it is idle, so it is never in two
 * turns at once.
 */
#include <endian.h>
#include <sodium.h>

#include "actor/actor.h"
#include "base/clock.h"

static struct ending ending_of(int result) {
    if (reason_is_valid(result))
        return (struct ending){.reason = result};
    return (struct ending){.reason = CLUSTER_STOP_ABNORMAL, .error = result};
}

/* `message` is NULL if the handler has given it away. */
static COLD struct ending ending_on(const cluster_actor_spec *spec, int result, uint64_t type,
                                    const cluster_message *message) {
    struct ending ending = ending_of(result);
    uint64_t key[2] = {htole64(type)}, digest[2];

    if (!reason_is_failure(ending.reason) || spec->no_tombstones)
        return ending;

    ending.message_type = spec->observe == CLUSTER_OBSERVE_NONE ? 0 : type;
    if (spec->digest_payload && message)
        crypto_shorthash((uint8_t *)digest, message->data, message->size, (uint8_t *)key);
    else
        crypto_shorthash((uint8_t *)digest, (const uint8_t *)"", 0, (uint8_t *)key);
    ending.input_digest = le64toh(digest[0]);
    return ending;
}

static void after_callback(cluster_actor *actor) {
    if (unlikely(actor->kind->spec.arena_reset == CLUSTER_ARENA_ON_MESSAGE))
        arena_reset(&actor->arena);
}

static void set_up(cluster_actor *actor) {
    const cluster_actor_spec *spec = &actor->kind->spec;
    int result = 0;

    actor->timeout_ns = spec->receive_timeout_ns;
    if (spec->setup) {
        scheduler_unlock(actor->scheduler);
        result = spec->setup(actor, actor->userdata, &actor->state);
        after_callback(actor);
        scheduler_lock(actor->scheduler);
    } else {
        actor->state = actor->userdata;
    }

    actor->is_set_up = result == 0;
    if (result != 0)
        child_stop(&actor->child, ending_of(result));
    else if (actor->child.phase == PHASE_STARTING)
        child_set_phase(&actor->child, PHASE_UP);
}

static void handle(cluster_actor *actor, cluster_message *message) {
    const cluster_actor_spec *spec = &actor->kind->spec;
    uint64_t type = actor->message_type = message->type;
    struct ending ending;

    scheduler_unlock(actor->scheduler);
    message->lender = &message;
    int result = spec->handler(actor, message, actor->state);
    after_callback(actor);
    if (unlikely(result != 0))
        ending = ending_on(spec, result, type, message);
    if (message && !message_is_ask(message))
        free(TAKE(message));
    scheduler_lock(actor->scheduler);

    /* Under one lock, so that what the asker sends next is for the next incarnation. */
    if (unlikely(message)) {
        message->lender = NULL;
        message_discard(message, result != 0 ? reason_to_error(ending.reason) : -ECANCELED);
    }
    if (unlikely(result != 0))
        child_stop(&actor->child, ending);
}

static void handle_timeout(cluster_actor *actor) {
    scheduler_unlock(actor->scheduler);
    int result = actor->kind->spec.timeout(actor, actor->state);
    after_callback(actor);
    scheduler_lock(actor->scheduler);

    if (result != 0)
        child_stop(&actor->child, ending_of(result));
}

static void receive(cluster_actor *actor) {
    actor->reductions_left = actor->kind->spec.reductions;

    while (actor->child.phase == PHASE_UP && (actor->mailbox.first || actor->timed_out)) {
        if (unlikely(actor->reductions_left == 0)) {
            actor->yields++;
            return;
        }
        actor->reductions_left--;
        actor->scheduler->work++;

        cluster_message *message = mailbox_take(actor);
        if (likely(message))
            handle(actor, message);
        else
            handle_timeout(actor);
        actor->timed_out = false;
    }
}

static void tear_down(cluster_actor *actor) {
    const cluster_actor_spec *spec = &actor->kind->spec;
    cluster_stop_reason reason = actor->child.ending.reason;

    if (actor->is_set_up && spec->destroy) {
        scheduler_unlock(actor->scheduler);
        spec->destroy(actor, reason, actor->state);
        scheduler_lock(actor->scheduler);
    }

    actor->is_set_up = false;
    actor->incarnation++;
    if (spec->arena_reset != CLUSTER_ARENA_ON_STOP) {
        arena_reset(&actor->arena);
        actor->state = NULL;
    }
}

/* The timeout counts from the end of the latest turn. */
static void restart_timer(cluster_actor *actor) {
    bool waits = actor->child.phase == PHASE_UP && actor->timeout_ns != CLUSTER_FOREVER;

    actor->timed_out = false;
    scheduler_set_timer(actor->scheduler, &actor->timer,
                        waits ? clock_deadline(actor->timeout_ns) : CLUSTER_FOREVER);
}

void actor_resume(cluster_actor *actor) {
    bool stopping = actor->child.phase == PHASE_STOPPING;

    if (unlikely(actor->kind->spec.timeout))
        restart_timer(actor);

    actor->activity = CLUSTER_ACTIVITY_IDLE;
    if (unlikely(stopping && !actor->is_set_up))
        child_stopped(&actor->child);
    else if (stopping || actor->mailbox.first)
        actor_wake(actor);
}

void actor_take_turn(struct task *task) {
    cluster_actor *actor = container_of(task, cluster_actor, task);
    const struct actor_hooks *hooks = actor->kind->hooks;

    actor->activity = CLUSTER_ACTIVITY_RUNNING;
    if (unlikely(actor->child.phase == PHASE_STARTING))
        set_up(actor);
    receive(actor);
    if (unlikely(actor->child.phase == PHASE_STOPPING))
        tear_down(actor);

    if (hooks && hooks->pause(actor))
        actor->activity = CLUSTER_ACTIVITY_COMMITTING;
    else
        actor_resume(actor);
}

void actor_time_out(struct timer *timer) {
    cluster_actor *actor = container_of(timer, cluster_actor, timer);

    /* One that is not idle has had a message since, and restarts its timer after that. */
    if (actor->activity == CLUSTER_ACTIVITY_IDLE) {
        actor->timed_out = true;
        actor_wake(actor);
    }
}

cluster_actor_ref cluster_actor_self(const cluster_actor *self) {
    return actor_ref(self);
}

int cluster_actor_set_timeout(cluster_actor *self, uint64_t timeout_ns) {
    require_argument(self);
    require_time(timeout_ns);
    if (!self->kind->spec.timeout)
        return error_set(-EINVAL, "timeout of \"%s\" is missing", self->kind->name);

    self->timeout_ns = timeout_ns;
    return 0;
}

int cluster_actor_alloc(cluster_actor *self, size_t size, void **ret) {
    require_argument(self && ret);

    return arena_alloc(&self->arena, size, self->kind->spec.arena_max_bytes, ret);
}

void cluster_actor_reset_arena(cluster_actor *self) {
    arena_reset(&self->arena);
}
