/*
 * The state machine of the supervision tree, all under the scheduler's lock. A change in a child
 * only queues its parent for a turn, so nothing here is entered twice or runs a callback. Whether
 * to restart is decided by lib/restart, as it is for clusterd's members.
 */
#include "actor/supervisor.h"

#include "actor/actor.h"
#include "base/clock.h"

static cluster_actor *as_actor(struct child *child) {
    return container_of(child, cluster_actor, child);
}

static cluster_supervisor *as_supervisor(struct child *child) {
    return container_of(child, cluster_supervisor, child);
}

static struct child *on_agenda(struct list *node) {
    return container_of(node, struct child, agenda);
}

void supervisor_wake(cluster_supervisor *supervisor) {
    if (!supervisor->queued)
        scheduler_add(supervisor->scheduler, &supervisor->task);
    supervisor->queued = true;
}

/* Where order matters, children arrive in it or in its reverse, so the search ends at once. */
static void agenda_insert(struct list *agenda, struct child *child) {
    struct list *before = agenda;

    list_remove(&child->agenda);
    if (child->parent->strategy != STRATEGY_ONE_FOR_ONE && !list_empty(agenda)) {
        if (on_agenda(agenda->next)->position > child->position)
            before = agenda->next;
        while (before->prev != agenda && on_agenda(before->prev)->position > child->position)
            before = before->prev;
    }
    list_append(before, &child->agenda);
}

void child_set_phase(struct child *child, enum phase phase) {
    if (child->parent) {
        child->parent->in_phase[child->phase]--;
        child->parent->in_phase[phase]++;
        supervisor_wake(child->parent);
    }
    child->phase = phase;
}

void child_start_later(struct child *child) {
    child_set_phase(child, PHASE_DOWN);
    agenda_insert(&child->parent->to_start, child);
}

void child_add(struct child *child, cluster_supervisor *parent, cluster_restart_policy policy) {
    child->parent = parent;
    child->policy = policy;
    child->position = parent->n_added++;
    list_init(&child->agenda);
    list_append(&parent->children, &child->sibling);
    child_start_later(child);
}

static void start(struct child *child) {
    child->restarts += child->ending.reason != 0;
    child_set_phase(child, PHASE_STARTING);
    if (child->is_supervisor) {
        restart_reset(&as_supervisor(child)->restart);
        supervisor_wake(as_supervisor(child));
    } else {
        actor_wake(as_actor(child));
    }
}

/* Ends a child that is not running, and all that is below it, for good. */
static void retire(struct child *child) {
    struct child *below;

    if (child->phase == PHASE_ENDED)
        return;
    if (!child->ending.reason)
        child->ending.reason = CLUSTER_STOP_SHUTDOWN;

    list_remove(&child->agenda);
    child_set_phase(child, PHASE_ENDED);
    if (!child->is_supervisor) {
        actor_retire(as_actor(child));
        return;
    }
    list_for_each (below, &as_supervisor(child)->children, sibling)
        retire(below);
    supervisor_wake(as_supervisor(child));
}

/* Lines up the running children that must stop with `ended`, or all of them for NULL. */
static void sweep(cluster_supervisor *supervisor, const struct child *ended) {
    struct child *child;

    list_for_each (child, &supervisor->children, sibling) {
        if (child_is_running(child) &&
            (!ended || strategy_sweeps(supervisor->strategy, ended->position, child->position))) {
            child->swept = true;
            agenda_insert(&supervisor->to_stop, child);
        }
    }
    supervisor_wake(supervisor);
}

void child_stop(struct child *child, struct ending ending) {
    if (child->phase == PHASE_STOPPING) {
        if (reason_is_failure(ending.reason) && !reason_is_failure(child->ending.reason))
            child->ending = ending;
        return;
    }

    child->ending = ending;
    list_remove(&child->agenda);
    child_set_phase(child, PHASE_STOPPING);
    if (child->is_supervisor) {
        sweep(as_supervisor(child), NULL);
    } else {
        mailbox_flush(as_actor(child), reason_to_error(ending.reason));
        actor_wake(as_actor(child));
    }
}

void child_dismiss(struct child *child, cluster_stop_reason reason) {
    if (child->phase == PHASE_ENDED)
        return;

    /* A grain can't be ended for good: its next message activates it again. */
    child->leaving = !child->parent || !child->parent->of_grains;
    if (child_is_running(child) || child->phase == PHASE_STOPPING) {
        child_stop(child, (struct ending){reason});
        return;
    }

    child->ending = (struct ending){reason};
    if (reason_is_failure(reason))
        tombstone_raise(child, clock_now_ns());
    retire(child);
}

static enum restart_verdict judge(struct child *child, bool deadly, uint64_t now_ns) {
    static const enum restart_policy policies[] = {
        [CLUSTER_RESTART_TRANSIENT] = RESTART_ON_FAILURE,
        [CLUSTER_RESTART_PERMANENT] = RESTART_ALWAYS,
        [CLUSTER_RESTART_TEMPORARY] = RESTART_NEVER,
    };
    struct restart *restart = &child->parent->restart;
    cluster_stop_reason reason = child->ending.reason;
    enum restart_end end = reason_is_failure(reason) ? RESTART_END_FAILURE : RESTART_END_NORMAL;

    if (reason == CLUSTER_STOP_PLEDGE_VIOLATED && !restart->config.pledge_violations)
        end = RESTART_END_VIOLATION;
    else if (deadly)
        end = RESTART_END_DEADLY;

    /* The budget is the supervisor's, and the policy is the child's. */
    restart->config.policy = policies[child->policy];
    return restart_decide(restart, end, now_ns).verdict;
}

static void carry_out(struct child *child, enum restart_verdict verdict) {
    cluster_supervisor *parent = child->parent;

    if (verdict == RESTART_VERDICT_LEAVE) {
        retire(child);
    } else if (verdict == RESTART_VERDICT_QUARANTINE) {
        child_set_phase(child, PHASE_QUARANTINED);
        mailbox_flush(as_actor(child), -ECONNRESET);
    } else if (verdict == RESTART_VERDICT_RESTART) {
        parent->n_restarts++;
        child_start_later(child);
        if (parent->strategy != STRATEGY_ONE_FOR_ONE)
            sweep(parent, child);
    } else {
        child_start_later(child); /* should the parent be restarted itself */
        child_stop(&parent->child, (struct ending){CLUSTER_STOP_ABNORMAL, -ENOTRECOVERABLE});
    }
}

void child_stopped(struct child *child) {
    cluster_supervisor *parent = child->parent;
    bool failed = reason_is_failure(child->ending.reason);
    bool swept = child->swept && child->ending.reason == CLUSTER_STOP_SHUTDOWN;

    child->swept = false;
    if (!parent) {
        if (failed && !child->leaving)
            scheduler_give_up(as_supervisor(child)->scheduler, as_supervisor(child)->name);
        retire(child);
        return;
    }

    uint64_t now_ns = clock_now_ns();
    bool deadly = failed && tombstone_raise(child, now_ns);
    bool stays = parent->of_grains ? as_actor(child)->mailbox.first != NULL
                                   : !child->leaving && child->policy != CLUSTER_RESTART_TEMPORARY;

    if (!stays)
        retire(child);
    else if (swept || parent->of_grains)
        child_start_later(child);
    else
        carry_out(child, judge(child, deadly, now_ns));
}

static size_t count_changing(const cluster_supervisor *supervisor) {
    return supervisor->in_phase[PHASE_STARTING] + supervisor->in_phase[PHASE_STOPPING];
}

size_t supervisor_count(const cluster_supervisor *supervisor) {
    return count_changing(supervisor) + supervisor->in_phase[PHASE_UP] +
           supervisor->in_phase[PHASE_DOWN] + supervisor->in_phase[PHASE_QUARANTINED];
}

/* Children that depend on each other change one at a time. */
static bool may_proceed(const cluster_supervisor *supervisor, const struct list *agenda) {
    return !list_empty(agenda) &&
           (supervisor->strategy == STRATEGY_ONE_FOR_ONE || count_changing(supervisor) == 0);
}

void supervisor_destroy(cluster_supervisor *supervisor) {
    restart_deinit(&supervisor->restart);
    free(supervisor->graveyard);
    free(supervisor);
}

/* Frees it, unless it has to wait for a nested supervisor or its sink, which will wake it. */
static void release(cluster_supervisor *supervisor) {
    struct child *child;

    list_for_each_safe (child, &supervisor->children, sibling) {
        if (!child->is_supervisor)
            actor_forget(as_actor(child));
        else if (!as_supervisor(child)->disowned)
            supervisor_disown(as_supervisor(child), NULL);
    }
    if (!list_empty(&supervisor->children) || supervisor->n_sinking > 0)
        return;

    list_remove(&supervisor->child.sibling);
    if (supervisor->child.parent)
        supervisor_wake(supervisor->child.parent);
    if (supervisor->freed)
        *supervisor->freed = true;
    scheduler_notify(supervisor->scheduler);
    supervisor_destroy(supervisor);
}

void supervisor_take_turn(struct task *task) {
    cluster_supervisor *supervisor = container_of(task, cluster_supervisor, task);
    struct child *self = &supervisor->child;

    /* It counts as queued meanwhile, so that what it does here does not wake it again. */
    while (may_proceed(supervisor, &supervisor->to_stop))
        child_stop(on_agenda(supervisor->to_stop.prev), (struct ending){CLUSTER_STOP_SHUTDOWN});

    while (child_is_running(self) && may_proceed(supervisor, &supervisor->to_start)) {
        struct child *child = on_agenda(supervisor->to_start.next);

        list_remove(&child->agenda);
        start(child);
    }

    bool is_calm = count_changing(supervisor) == 0;
    if (self->phase == PHASE_STARTING && is_calm)
        child_set_phase(self, PHASE_UP);
    else if (self->phase == PHASE_STOPPING && is_calm)
        child_stopped(self);

    supervisor->queued = false;
    if (self->phase == PHASE_ENDED && supervisor->disowned)
        release(supervisor);
}

void supervisor_disown(cluster_supervisor *supervisor, bool *freed) {
    supervisor->disowned = true;
    supervisor->freed = freed;
    child_dismiss(&supervisor->child, CLUSTER_STOP_SHUTDOWN);
    supervisor_wake(supervisor);
}
