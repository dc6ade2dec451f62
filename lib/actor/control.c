/* What the holder of a supervisor can do. Each public function takes the scheduler's lock. */
#include "actor/control.h"
#include "actor/actor.h"
#include "base/options.h"

#define RESTARTS_MAX (1 << 20)

static const enum strategy strategies[] = {
    [CLUSTER_ONE_FOR_ONE] = STRATEGY_ONE_FOR_ONE,
    [CLUSTER_ONE_FOR_ALL] = STRATEGY_ONE_FOR_ALL,
    [CLUSTER_REST_FOR_ONE] = STRATEGY_REST_FOR_ONE,
};

int supervisor_check_open(const cluster_supervisor *supervisor) {
    if (supervisor->child.phase == PHASE_ENDED || supervisor->child.leaving)
        return error_set(-ESHUTDOWN, "\"%s\" has ended and starts nothing more", supervisor->name);
    return 0;
}

static int check_parent(const cluster_supervisor *parent) {
    if (parent->of_grains)
        return error_set(-EPERM, "only grains of the type \"%s\" live under it", parent->name);
    return scheduler_check(parent->scheduler);
}

static int configure(cluster_supervisor *supervisor, const cluster_supervisor_options *options) {
    struct restart_config config = RESTART_CONFIG_DEFAULT;
    const char *name = supervisor->name;
    cluster_supervisor_options ours;

    int r = options_copy(&ours, sizeof(ours), options)
                ?: name_copy(supervisor->name, ours.name, "supervisor")
                ?: field_check(name, "strategy", ours.strategy, CLUSTER_REST_FOR_ONE)
                ?: field_check(name, "restart", ours.restart, CLUSTER_RESTART_TEMPORARY);
    if (r < 0)
        return r;

    if (ours.max_restarts != 0)
        config.max_restarts = ours.max_restarts == CLUSTER_NO_RESTARTS ? 0 : ours.max_restarts;
    r = field_check(name, "max_restarts", config.max_restarts, RESTARTS_MAX);
    if (r < 0)
        return r;

    supervisor->strategy = strategies[ours.strategy];
    supervisor->child.policy = ours.restart;
    config.window_ns = ours.window_ns ?: config.window_ns;
    config.backoff_base_ns = 0;
    config.pledge_violations = ours.restart_pledge_violations;
    return restart_init(&supervisor->restart, &config);
}

static int attach(cluster_supervisor *supervisor, cluster_supervisor *parent) {
    struct child *child = &supervisor->child;

    if (!parent) {
        child->phase = PHASE_UP;
        list_init(&child->agenda);
        list_init(&child->sibling);
        if (!supervisor->of_grains)
            list_append(&supervisor->scheduler->supervisors, &child->sibling);
        return 0;
    }

    int r = supervisor_check_open(parent);
    if (r == 0)
        child_add(child, parent, child->policy);
    return r;
}

int supervisor_new(cluster_scheduler *scheduler, cluster_supervisor *parent, bool of_grains,
                   const cluster_supervisor_options *options, cluster_supervisor **ret) {
    CLEANUP(freep) cluster_supervisor *supervisor = calloc(1, sizeof(*supervisor));
    if (!supervisor)
        return error_no_memory();

    supervisor->child.is_supervisor = true;
    supervisor->scheduler = scheduler;
    supervisor->of_grains = of_grains;
    supervisor->task.run = supervisor_take_turn;
    list_init(&supervisor->children);
    list_init(&supervisor->to_stop);
    list_init(&supervisor->to_start);
    int r = configure(supervisor, options);
    if (r < 0)
        return r;

    scheduler_lock(scheduler);
    r = attach(supervisor, parent);
    scheduler_unlock(scheduler);
    if (r < 0) {
        restart_deinit(&supervisor->restart);
        return r;
    }

    *ret = TAKE(supervisor);
    return 0;
}

int cluster_supervisor_new(cluster_scheduler *scheduler, const cluster_supervisor_options *options,
                           cluster_supervisor **ret) {
    require_argument(scheduler && ret);

    return scheduler_check(scheduler) ?: supervisor_new(scheduler, NULL, false, options, ret);
}

int cluster_supervisor_nest(cluster_supervisor *parent, const cluster_supervisor_options *options,
                            cluster_supervisor **ret) {
    require_argument(parent && ret);

    return check_parent(parent) ?: supervisor_new(parent->scheduler, parent, false, options, ret);
}

static bool is_set(void *flag) {
    return *(bool *)flag;
}

/* Has it stop and be freed, and waits for that. */
static void supervisor_free(cluster_supervisor *supervisor) {
    cluster_scheduler *scheduler = supervisor->scheduler;
    bool freed = false;

    supervisor_disown(supervisor, &freed);
    scheduler_finish(scheduler, is_set, &freed);
}

void supervisors_free_all(cluster_scheduler *scheduler) {
    while (!list_empty(&scheduler->supervisors))
        supervisor_free(
            container_of(scheduler->supervisors.prev, cluster_supervisor, child.sibling));
}

void cluster_supervisor_free(cluster_supervisor *supervisor) {
    if (!supervisor || supervisor->of_grains || !*supervisor->scheduler->unforked)
        return;

    cluster_scheduler *scheduler = supervisor->scheduler;
    scheduler_lock(scheduler);
    if (!scheduler_in_callback())
        supervisor_free(supervisor);
    else if (!supervisor->disowned)
        supervisor_disown(supervisor, NULL);
    scheduler_unlock(scheduler);
}

int cluster_supervisor_spawn(cluster_supervisor *supervisor, const cluster_actor_spec *spec,
                             void *userdata, cluster_actor_ref *ret) {
    cluster_actor *actor;
    struct kind kind;

    require_argument(supervisor && spec);
    int r = check_parent(supervisor) ?: kind_init(&kind, spec);
    if (r != 0)
        return r;

    scheduler_lock(supervisor->scheduler);
    r = actor_new(supervisor, &kind, userdata, &actor);
    if (r == 0 && ret)
        *ret = actor_ref(actor);
    scheduler_unlock(supervisor->scheduler);
    return r;
}

int control_lock(const cluster_supervisor *supervisor, cluster_actor_ref ref, cluster_actor **ret) {
    cluster_actor *actor;

    int r = actor_lock(ref, &actor);
    if (r != 0)
        return r;

    for (const cluster_supervisor *at = actor->child.parent; at; at = at->child.parent) {
        if (at == supervisor) {
            *ret = actor;
            return 0;
        }
    }
    scheduler_unlock(actor->scheduler);
    return error_set(-EPERM, "the actor is not below \"%s\"", supervisor->name);
}

int cluster_supervisor_stop(cluster_supervisor *supervisor, cluster_actor_ref actor,
                            cluster_stop_reason reason) {
    cluster_actor *target;

    require_argument(supervisor && reason_is_valid(reason));
    int r = control_lock(supervisor, actor, &target);
    if (r != 0)
        return r;

    child_dismiss(&target->child, reason);
    scheduler_unlock(supervisor->scheduler);
    return 0;
}

int cluster_supervisor_interrupt(cluster_supervisor *supervisor, cluster_actor_ref actor,
                                 cluster_stop_reason reason) {
    cluster_actor *target;

    require_argument(supervisor && reason_is_valid(reason));
    int r = control_lock(supervisor, actor, &target);
    if (r != 0)
        return r;

    if (child_is_running(&target->child))
        child_stop(&target->child, (struct ending){reason});
    else
        r = error_set(-EALREADY, "\"%s\" is not running", target->kind->name);
    scheduler_unlock(supervisor->scheduler);
    return r;
}

int cluster_supervisor_revive(cluster_supervisor *supervisor, cluster_actor_ref actor) {
    cluster_actor *target;

    require_argument(supervisor);
    int r = control_lock(supervisor, actor, &target);
    if (r != 0)
        return r;

    if (target->child.phase == PHASE_QUARANTINED)
        child_start_later(&target->child);
    else
        r = error_set(-EALREADY, "\"%s\" is not in quarantine", target->kind->name);
    scheduler_unlock(supervisor->scheduler);
    return r;
}
