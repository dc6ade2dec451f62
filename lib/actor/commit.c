/*
 * Group commit. A grain whose turn changed its state is paused, with its answers held, until that
 * state is durable. The commit is one more task, at the back of the run queue: so every grain that
 * is ready gets its turn first, and those that come during one commit share the next.
 *
 * A paused grain handles nothing, so nothing it says can rest on a state that is later lost, and
 * its record can be written without a lock or a copy. The lists are under the scheduler's lock.
 */
#include "actor/store.h"

static void release_answers(struct grain *grain, int error) {
    cluster_message *answer;

    provisos_settle(TAKE(grain->provisos), error);
    while ((answer = queue_pop(&grain->held))) {
        if (error < 0)
            answer_spoil(answer, error);
        answer_deliver(answer);
    }
}

bool commit_enlist(cluster_actor *actor) {
    struct grain *grain = grain_of(actor);
    cluster_store *store = grain->type->store;

    if (!grain->is_dirty) {
        release_answers(grain, 0);
        return false;
    }

    list_append(&store->dirty, &grain->dirty_node);
    if (!store->committing)
        scheduler_add(store->scheduler, &store->commit_task);
    store->committing = true;
    return true;
}

static size_t gather(cluster_store *store, struct list *grains) {
    struct grain *grain;
    size_t count = 0;

    while (count < BATCH_MAX && (grain = list_first(&store->dirty, struct grain, dirty_node))) {
        list_remove(&grain->dirty_node);
        list_append(grains, &grain->dirty_node);
        store->batch[count++] =
            (cluster_store_record){grain->key, grain->state.bytes, grain->state.size};
    }
    return count;
}

static void conclude(struct grain *grain, int error) {
    cluster_actor *actor = grain->ref.slot;

    grain->is_dirty = false;
    grain->is_spoilt = error < 0;
    release_answers(grain, error);
    if (error < 0)
        child_stop(&actor->child, (struct ending){CLUSTER_STOP_STORE_FAILED, error});
    actor_resume(actor);
}

void commit_run(struct task *task) {
    cluster_store *store = container_of(task, cluster_store, commit_task);
    struct grain *grain;
    struct list grains;

    list_init(&grains);
    size_t count = gather(store, &grains);

    scheduler_unlock(store->scheduler);
    int r = store_write(store, store->batch, count);
    scheduler_lock(store->scheduler);

    list_for_each_safe (grain, &grains, dirty_node)
        conclude(grain, r);

    /* Waiting for the disk is dear, so one dispatch does it only a few times. */
    store->scheduler->work += DISPATCH_WORK_MAX / 4;
    store->committing = !list_empty(&store->dirty);
    if (store->committing)
        scheduler_add(store->scheduler, task);
}
