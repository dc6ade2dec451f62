/* Where actors live, and how a reference finds one. All under the scheduler's lock. */
#include <string.h>

#include "actor/actor.h"
#include "actor/supervisor.h"

#define BLOCK_SLOTS 1024

_Static_assert(sizeof(cluster_actor) <= 320, "an idle actor is promised to take under 512 bytes");

struct block {
    struct block *next;
    cluster_actor slots[BLOCK_SLOTS];
};

static void kind_unref(struct kind *kind) {
    if (kind && --kind->refs == 0)
        free(kind);
}

/* Actors that are made in a row from one spec share a copy. Unequal padding only costs another. */
static int share_kind(cluster_scheduler *scheduler, const struct kind *kind) {
    struct kind *latest = scheduler->latest_kind;

    if (latest && memcmp(latest, kind, offsetof(struct kind, refs)) == 0)
        return 0;

    struct kind *copy = malloc(sizeof(*copy));
    if (!copy)
        return error_no_memory();

    memcpy(copy, kind, sizeof(*copy));
    copy->refs = 1;
    kind_unref(latest);
    scheduler->latest_kind = copy;
    return 0;
}

static cluster_actor *take_slot(cluster_scheduler *scheduler) {
    cluster_actor *slot = list_first(&scheduler->free_slots, cluster_actor, child.agenda);

    if (slot) {
        list_remove(&slot->child.agenda);
        actor_forget(slot);
        return slot;
    }

    if (scheduler->n_unused == 0) {
        struct block *block = calloc(1, sizeof(*block));

        if (!block || timers_reserve(&scheduler->timers, BLOCK_SLOTS) < 0) {
            free(block);
            return NULL;
        }
        block->next = scheduler->blocks;
        scheduler->blocks = block;
        scheduler->n_unused = BLOCK_SLOTS;
    }

    slot = &scheduler->blocks->slots[BLOCK_SLOTS - scheduler->n_unused--];
    slot->scheduler = scheduler;
    slot->task.run = actor_take_turn;
    slot->timer.fire = actor_time_out;
    return slot;
}

int actor_new(cluster_supervisor *parent, const struct kind *kind, void *userdata,
              cluster_actor **ret) {
    cluster_scheduler *scheduler = parent->scheduler;

    int r = supervisor_check_open(parent) ?: share_kind(scheduler, kind);
    if (r != 0)
        return r;

    cluster_actor *actor = take_slot(scheduler);
    if (!actor)
        return error_no_memory();

    actor->kind = scheduler->latest_kind;
    actor->kind->refs++;
    actor->userdata = userdata;
    actor->state = NULL;
    actor->reductions_left = kind->spec.reductions;
    actor->message_type = actor->yields = actor->dropped = 0;
    actor->child = (struct child){0};
    child_add(&actor->child, parent, kind->spec.restart);

    *ret = actor;
    return 0;
}

void actor_retire(cluster_actor *actor) {
    mailbox_flush(actor, reason_to_error(actor->child.ending.reason));
    arena_reset(&actor->arena);
    if (actor->kind->hooks)
        actor->kind->hooks->retired(actor);
    list_append(&actor->scheduler->free_slots, &actor->child.agenda);
}

void actor_forget(cluster_actor *actor) {
    actor->generation++;
    list_remove(&actor->child.sibling);
    kind_unref(TAKE(actor->kind));
}

void slots_free(cluster_scheduler *scheduler) {
    kind_unref(scheduler->latest_kind);
    while (scheduler->blocks) {
        struct block *block = scheduler->blocks;

        scheduler->blocks = block->next;
        free(block);
    }
}

int actor_lock(cluster_actor_ref ref, cluster_actor **ret) {
    cluster_actor *actor = ref.slot;

    if (unlikely(!actor))
        return error_set(-EINVAL, "the reference is to no actor");

    int r = scheduler_check(actor->scheduler);
    if (unlikely(r != 0))
        return r;

    scheduler_lock(actor->scheduler);
    if (unlikely(actor->generation != ref.generation)) {
        scheduler_unlock(actor->scheduler);
        return error_set(-ESTALE, "the actor has ended, and the reference to it is stale");
    }

    *ret = actor;
    return 0;
}

bool cluster_actor_ref_equal(cluster_actor_ref a, cluster_actor_ref b) {
    return a.slot == b.slot && a.generation == b.generation;
}
