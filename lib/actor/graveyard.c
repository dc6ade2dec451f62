/*
 * Keeps a supervisor's latest tombstones, under the scheduler's lock. A copy of each travels to the
 * sink as an answer does to its callback, so sinks run in order and without the lock.
 */
#include <string.h>

#include "actor/actor.h"
#include "actor/control.h"

#define SINKING_MAX 4096

static void run_sink(cluster_message *message, int status, void *userdata) {
    cluster_supervisor *supervisor = userdata;
    cluster_scheduler *scheduler = supervisor->scheduler;

    scheduler_lock(scheduler);
    cluster_tombstone_fn sink = supervisor->sink;
    void *sink_userdata = supervisor->sink_userdata;
    scheduler_unlock(scheduler);

    int r = sink ? sink(cluster_message_data(message, NULL), sink_userdata) : -ECANCELED;

    scheduler_lock(scheduler);
    supervisor->sink_appends += r >= 0;
    supervisor->sink_failures += r < 0;
    supervisor->n_sinking--;
    supervisor_wake(supervisor);
    scheduler_unlock(scheduler);
}

static void send_to_sink(cluster_supervisor *supervisor, const cluster_tombstone *tombstone) {
    cluster_message *message;

    while (supervisor && !supervisor->sink)
        supervisor = supervisor->child.parent;
    if (!supervisor)
        return;

    if (supervisor->n_sinking >= SINKING_MAX ||
        cluster_message_new(0, tombstone, sizeof(*tombstone), &message) < 0) {
        supervisor->sink_failures++;
        return;
    }
    cluster_message_on_answer(message, run_sink, supervisor);
    message->route.scheduler = supervisor->scheduler;
    supervisor->n_sinking++;
    answer_deliver(message);
}

/* A grain is the same one in each activation, whatever its position. */
static uint64_t subject_of(const struct child *child, cluster_grain_id grain) {
    const uint64_t golden_ratio = 0x9e3779b97f4a7c15; /* keeps {1, 2} apart from {2, 1} */

    return child->parent->of_grains ? grain.low + grain.high * golden_ratio : child->position;
}

static void classify(struct graveyard *graveyard, cluster_tombstone *tombstone,
                     const struct child *child, const cluster_actor_spec *spec) {
    struct pattern pattern = {
        .subject = subject_of(child, tombstone->grain),
        .reason = (uint64_t)tombstone->reason << 32 | (uint32_t)tombstone->error,
        .code_version = tombstone->code_version,
        .input_digest = tombstone->input_digest,
    };

    tombstones_add(&graveyard->index, &pattern, tombstone->time_ns);
    tombstone->sequence = graveyard->index.n_added;
    tombstone->matches = tombstones_count(&graveyard->index, &pattern, spec->tombstone_window_ns,
                                          tombstone->time_ns);
    tombstone->deadly = tombstone->matches >= spec->deadly_threshold;
    graveyard->records[(tombstone->sequence - 1) % TOMBSTONES_MAX] = *tombstone;
}

bool tombstone_raise(struct child *child, uint64_t now_ns) {
    static const cluster_actor_spec of_supervisors = {
        .tombstone_window_ns = TOMBSTONE_WINDOW_DEFAULT_NS,
        .deadly_threshold = DEADLY_THRESHOLD_DEFAULT,
    };
    const cluster_actor_spec *spec = &of_supervisors;
    cluster_supervisor *parent = child->parent;
    cluster_tombstone tombstone = {
        .size = sizeof(tombstone),
        .time_ns = now_ns,
        .reason = child->ending.reason,
        .error = child->ending.error,
        .restarts = child->restarts,
        .message_type = child->ending.message_type,
        .input_digest = child->ending.input_digest,
    };

    if (child->is_supervisor) {
        memcpy(tombstone.name, container_of(child, cluster_supervisor, child)->name,
               sizeof(tombstone.name));
    } else {
        const cluster_actor *actor = container_of(child, cluster_actor, child);

        spec = &actor->kind->spec;
        memcpy(tombstone.name, actor->kind->name, sizeof(tombstone.name));
        tombstone.actor = actor_ref(actor);
        tombstone.code_version = spec->code_version;
        if (actor->kind->hooks)
            tombstone.grain = actor->kind->hooks->identify(actor);
    }
    if (spec->no_tombstones)
        return false;

    /* Without memory it goes unclassified, and the budget still bounds the restarts. */
    parent->graveyard = parent->graveyard ?: calloc(1, sizeof(*parent->graveyard));
    if (parent->graveyard)
        classify(parent->graveyard, &tombstone, child, spec);
    send_to_sink(parent, &tombstone);
    return tombstone.deadly && spec->quarantine;
}

int cluster_supervisor_tombstone(cluster_supervisor *supervisor, size_t index,
                                 cluster_tombstone *tombstone) {
    require_argument(supervisor && tombstone);

    int r = scheduler_check(supervisor->scheduler);
    if (r < 0)
        return r;

    scheduler_lock(supervisor->scheduler);
    const struct graveyard *graveyard = supervisor->graveyard;
    if (graveyard && index < min_u64(graveyard->index.n_added, TOMBSTONES_MAX))
        r = snapshot_copy(
            tombstone, &graveyard->records[(graveyard->index.n_added - 1 - index) % TOMBSTONES_MAX],
            sizeof(*tombstone));
    else
        r = error_set(-ENOENT, "\"%s\" keeps no tombstone at index %zu", supervisor->name, index);
    scheduler_unlock(supervisor->scheduler);
    return r;
}

void cluster_supervisor_on_tombstone(cluster_supervisor *supervisor, cluster_tombstone_fn sink,
                                     void *userdata) {
    if (!*supervisor->scheduler->unforked)
        return;

    scheduler_lock(supervisor->scheduler);
    supervisor->sink = sink;
    supervisor->sink_userdata = userdata;
    scheduler_unlock(supervisor->scheduler);
}
