/*
 * Deactivates grains that are idle, or in the way. A message only sets a flag, and the next sweep
 * turns that into a time: so no message reads a clock, and the clock can be the caller's. All is
 * under the scheduler's lock, which also covers the own fields of an actor that is idle.
 */
#include "actor/store.h"
#include "base/clock.h"

#define SWEEPS_PER_TIMEOUT 4
#define EVICTION_LOOKS     64

static struct grain *as_idle_grain(struct child *child) {
    cluster_actor *actor = container_of(child, cluster_actor, child);

    return child->phase == PHASE_UP && actor->activity == CLUSTER_ACTIVITY_IDLE ? grain_of(actor)
                                                                                : NULL;
}

static void passivate(struct child *child) {
    child_stop(child, (struct ending){CLUSTER_STOP_SHUTDOWN});
}

static int sweep(cluster_grain_type *type, uint64_t now_ns) {
    struct child *child;
    int count = 0;

    list_for_each (child, &type->supervisor->children, sibling) {
        struct grain *grain = as_idle_grain(child);

        if (!grain)
            continue;
        if (grain->was_found || grain->has_handled) {
            grain->was_found = grain->has_handled = false;
            grain->used_ns = now_ns;
        } else if (now_ns >= clock_add(grain->used_ns, type->spec.idle_timeout_ns)) {
            passivate(child);
            count++;
        }
    }
    return count;
}

static void start_timer(cluster_grain_type *type) {
    uint64_t interval_ns = max_u64(type->spec.idle_timeout_ns / SWEEPS_PER_TIMEOUT, CLUSTER_MSEC);

    scheduler_set_timer(type->store->scheduler, &type->sweep_timer, clock_deadline(interval_ns));
}

/* The timer rests while no grain is active. */
void passivation_tick(struct timer *timer) {
    cluster_grain_type *type = container_of(timer, cluster_grain_type, sweep_timer);

    sweep(type, clock_now_ns());
    if (supervisor_count(type->supervisor) > 0)
        start_timer(type);
}

/* Goes round the grains, whose order means nothing, and takes the next that is idle. */
static void evict_one(cluster_supervisor *supervisor) {
    for (size_t i = 0; i < EVICTION_LOOKS && !list_empty(&supervisor->children); i++) {
        struct child *child = container_of(supervisor->children.next, struct child, sibling);

        list_remove(&child->sibling);
        list_append(&supervisor->children, &child->sibling);
        if (as_idle_grain(child)) {
            passivate(child);
            return;
        }
    }
}

int passivation_make_room(cluster_grain_type *type) {
    const cluster_grain_spec *spec = &type->spec;
    size_t count = supervisor_count(type->supervisor);
    size_t staying = count - type->supervisor->in_phase[PHASE_STOPPING];

    /* Deactivating takes a while, so it begins while an eighth of the room is left. */
    if (staying + (spec->max_active + 7) / 8 >= spec->max_active)
        evict_one(type->supervisor);
    if (count >= spec->max_active)
        return error_set(-EAGAIN, "\"%s\" has max_active grains, %u; try again later", spec->name,
                         spec->max_active);

    if (spec->idle_timeout_ns != CLUSTER_FOREVER && !spec->manual_sweep && !type->sweep_timer.place)
        start_timer(type);
    return 0;
}

int cluster_store_sweep(cluster_store *store, cluster_grain_type *type, uint64_t now_ns) {
    require_that(type && type->store == store, "one of that store's types");
    if (!type->spec.manual_sweep)
        return error_set(-EINVAL, "manual_sweep of \"%s\" is not set", type->spec.name);

    int r = scheduler_check(store->scheduler);
    if (r < 0)
        return r;

    scheduler_lock(store->scheduler);
    r = store->closing ? 0 : sweep(type, now_ns);
    scheduler_unlock(store->scheduler);
    return r;
}
