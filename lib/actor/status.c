/* Snapshots, each taken in one hold of the scheduler's lock. They show counts, and never state. */
#include <string.h>

#include "actor/actor.h"
#include "actor/control.h"
#include "base/clock.h"

#define SNAPSHOT_SIZE_MAX 4096

int snapshot_copy(void *theirs, const void *ours, size_t our_size) {
    size_t size;

    memcpy(&size, theirs, sizeof(size));
    if (size < sizeof(size) || size > SNAPSHOT_SIZE_MAX)
        return error_set(-EINVAL, "the struct's `size` is %zu; set it to its sizeof", size);

    memset(theirs, 0, size);
    memcpy(theirs, ours, min_u64(size, our_size));
    memcpy(theirs, &size, sizeof(size));
    return 0;
}

static cluster_lifecycle lifecycle_of(const struct child *child) {
    static const cluster_lifecycle lifecycles[PHASE_COUNT] = {
        [PHASE_ENDED] = CLUSTER_LIFECYCLE_STOPPED,
        [PHASE_DOWN] = CLUSTER_LIFECYCLE_STARTING,
        [PHASE_STARTING] = CLUSTER_LIFECYCLE_STARTING,
        [PHASE_UP] = CLUSTER_LIFECYCLE_RUNNING,
        [PHASE_STOPPING] = CLUSTER_LIFECYCLE_STOPPING,
        [PHASE_QUARANTINED] = CLUSTER_LIFECYCLE_QUARANTINED,
    };

    if (child->phase == PHASE_ENDED && reason_is_failure(child->ending.reason))
        return CLUSTER_LIFECYCLE_FAILED;
    return lifecycles[child->phase];
}

static cluster_actor_status status_of(const cluster_actor *actor) {
    const cluster_actor_spec *spec = &actor->kind->spec;
    cluster_actor_status status = {
        .lifecycle = lifecycle_of(&actor->child),
        .activity = actor->activity,
        .last_reason = actor->child.ending.reason,
        .reductions = spec->reductions,
        .reductions_left = actor->reductions_left,
        .restarts = actor->child.restarts,
        .yields = actor->yields,
        .arena_bytes = arena_used(&actor->arena),
        .arena_max_bytes = spec->arena_max_bytes,
    };

    if (spec->observe != CLUSTER_OBSERVE_NONE) {
        status.mailbox_capacity = spec->mailbox_capacity;
        status.mailbox_length = actor->length;
        status.dropped = actor->dropped;
    }
    if (spec->observe == CLUSTER_OBSERVE_MESSAGE_TYPE)
        status.message_type = actor->message_type;
    return status;
}

int cluster_supervisor_inspect_actor(cluster_supervisor *supervisor, cluster_actor_ref actor,
                                     cluster_actor_status *status) {
    cluster_actor *target;

    require_argument(supervisor && status);
    int r = control_lock(supervisor, actor, &target);
    if (r != 0)
        return r;

    cluster_actor_status ours = status_of(target);
    scheduler_unlock(supervisor->scheduler);
    return snapshot_copy(status, &ours, sizeof(ours));
}

int cluster_supervisor_inspect(cluster_supervisor *supervisor, cluster_supervisor_status *status) {
    require_argument(supervisor && status);

    int r = scheduler_check(supervisor->scheduler);
    if (r < 0)
        return r;

    scheduler_lock(supervisor->scheduler);
    const struct budget *budget = &supervisor->restart.budget;
    cluster_supervisor_status ours = {
        .lifecycle = lifecycle_of(&supervisor->child),
        .restarts_left = budget->limit - budget_used(budget, clock_now_ns()),
        .children = supervisor_count(supervisor),
        .running = supervisor->in_phase[PHASE_UP],
        .quarantined = supervisor->in_phase[PHASE_QUARANTINED],
        .restarts = supervisor->n_restarts,
        .tombstones = supervisor->graveyard ? supervisor->graveyard->index.n_added : 0,
        .sink_appends = supervisor->sink_appends,
        .sink_failures = supervisor->sink_failures,
    };
    scheduler_unlock(supervisor->scheduler);
    return snapshot_copy(status, &ours, sizeof(ours));
}

const char *cluster_stop_reason_name(cluster_stop_reason reason) {
    static const char *const names[] = {"normal",      "shutdown",        "abnormal",
                                        "killed",      "pledge-violated", "migration-aborted",
                                        "store-failed"};

    _Static_assert(ARRAY_SIZE(names) == CLUSTER_STOP_STORE_FAILED - CLUSTER_STOP_NORMAL + 1, "");
    return reason_is_valid(reason) ? names[reason - CLUSTER_STOP_NORMAL] : "unknown";
}
