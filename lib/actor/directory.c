/*
 * Leads from an id to its one activation. The table and the claim of a grain change together, under
 * directory_lock. A record is written only by whoever has its claim, an alias's too, so what is
 * read after claiming stays true. An alias never changes, so reading one needs no claim.
 */
#include <sodium.h>
#include <string.h>

#include "actor/claims.h"
#include "actor/store.h"
#include "base/clock.h"

/* A name that others are aliases of can become one itself, while it has no state. */
#define ALIAS_HOPS_MAX 64

static struct grain **bucket_of(cluster_grain_type *type, cluster_grain_id id) {
    uint64_t hash;

    crypto_shorthash((uint8_t *)&hash, (const uint8_t *)&id, sizeof(id), type->store->table_key);
    return &type->table[hash & type->table_mask];
}

static struct grain **link_to(cluster_grain_type *type, cluster_grain_id id) {
    struct grain **link = bucket_of(type, id);

    while (*link && !grain_id_equal((*link)->id, id))
        link = &(*link)->next;
    return link;
}

static void unlist(struct grain *grain) {
    if (grain->listed) {
        *link_to(grain->type, grain->id) = grain->next;
        claims_drop(grain->type->store->claims, grain->key);
    }
    grain->listed = false;
}

static void grain_free(struct grain *grain) {
    if (grain)
        record_deinit(&grain->state);
    free(grain);
}

DEFINE_CLEANUP(struct grain *, grain_free);

/* The task that forgets and frees a grain whose actor has ended. */
static void grain_release(struct task *task) {
    struct grain *grain = container_of(task, struct grain, release_task);
    cluster_store *store = grain->type->store;

    scheduler_unlock(store->scheduler);
    pthread_mutex_lock(&store->directory_lock);
    unlist(grain);
    pthread_mutex_unlock(&store->directory_lock);
    grain_free(grain);
    scheduler_lock(store->scheduler);

    if (--store->n_grains == 0)
        scheduler_notify(store->scheduler);
}

/* One that has ended has no commit left to make, so its release need not be waited for. */
static struct grain *find_active(cluster_grain_type *type, cluster_grain_id id) {
    struct grain *grain = *link_to(type, id);
    if (!grain)
        return NULL;

    const cluster_actor *actor = grain->ref.slot;
    scheduler_lock(actor->scheduler);
    bool is_active =
        actor->generation == grain->ref.generation && actor->child.phase != PHASE_ENDED;
    grain->was_found = true;
    scheduler_unlock(actor->scheduler);

    if (!is_active)
        unlist(grain);
    return is_active ? grain : NULL;
}

/* Follows aliases from *id. *ret is the activation at their end, or NULL. */
static int resolve(cluster_grain_type *type, cluster_grain_id *id, struct grain **ret) {
    char key[RECORD_KEY_SIZE];

    for (size_t hops = 0; hops <= ALIAS_HOPS_MAX; hops++) {
        CLEANUP(record_deinit) struct record record = {0};

        *ret = find_active(type, *id);
        if (*ret)
            return 0;

        record_key(key, type->spec.name, *id);
        int r = store_read(type->store, key, &record);
        if (r < 0 || record_kind(&record) != RECORD_ALIAS)
            return r;
        *id = record_target(&record);
    }
    return store_reject(type->store, error_set(-ELOOP, "too many aliases lead through %s", key));
}

static int spawn(struct grain *grain) {
    cluster_grain_type *type = grain->type;
    cluster_store *store = type->store;
    cluster_actor *actor;

    scheduler_lock(store->scheduler);
    int r = store->closing ? error_set(-ESHUTDOWN, "the store is being freed")
                           : passivation_make_room(type);
    if (r == 0)
        r = actor_new(type->supervisor, &type->kind, grain, &actor);
    if (r == 0) {
        grain->ref = actor_ref(actor);
        store->n_grains++;
    }
    scheduler_unlock(store->scheduler);
    return r;
}

/* Leaves *ret alone if another process has just made the id an alias. */
static int activate(cluster_grain_type *type, cluster_grain_id id, struct grain **ret) {
    cluster_store *store = type->store;

    CLEANUP(grain_freep) struct grain *grain = malloc(sizeof(*grain));
    if (!grain)
        return error_no_memory();

    *grain = (struct grain){type, id, .was_found = true, .release_task.run = grain_release};
    record_key(grain->key, type->spec.name, id);
    int r = claims_take(store->claims, grain->key);
    if (r < 0)
        return r;

    r = store_read(store, grain->key, &grain->state)
            ?: type_check_record(type, grain->key, &grain->state);
    if (r < 0 || record_kind(&grain->state) == RECORD_ALIAS || (r = spawn(grain)) < 0) {
        claims_drop(store->claims, grain->key);
        return r;
    }

    grain->listed = true;
    *link_to(type, id) = grain;
    *ret = TAKE(grain);
    return 0;
}

int cluster_grain_find(cluster_grain_type *type, cluster_grain_id id, cluster_actor_ref *ret) {
    struct grain *grain = NULL;

    require_argument(type && ret);
    int r = scheduler_check(type->store->scheduler);
    if (r < 0)
        return r;

    pthread_mutex_lock(&type->store->directory_lock);
    while (r == 0 && !grain) {
        r = resolve(type, &id, &grain);
        if (r == 0 && !grain)
            r = activate(type, id, &grain);
    }
    if (r == 0)
        *ret = grain->ref;
    pthread_mutex_unlock(&type->store->directory_lock);
    return r;
}

static bool has_just_ended(int r) {
    return r == -ESRCH || r == -ESTALE;
}

int cluster_grain_send(cluster_grain_type *type, cluster_grain_id id, cluster_message *message,
                       uint64_t timeout_ns) {
    cluster_actor_ref ref;

    for (;;) {
        int r = cluster_grain_find(type, id, &ref);
        if (r != 0)
            return r;

        r = cluster_actor_send(ref, message, timeout_ns);
        if (!has_just_ended(r))
            return r;
    }
}

int cluster_grain_tell(cluster_grain_type *type, cluster_grain_id id, uint64_t message_type,
                       const void *data, size_t size) {
    cluster_message *message = NULL;

    int r = cluster_message_new(message_type, data, size, &message)
                ?: cluster_grain_send(type, id, message, 0);
    if (r < 0)
        cluster_message_free(message);
    return r;
}

int cluster_grain_ask(cluster_grain_type *type, cluster_grain_id id, uint64_t message_type,
                      const void *data, size_t size, uint64_t timeout_ns, cluster_message **ret) {
    uint64_t deadline_ns = clock_deadline(timeout_ns);
    cluster_actor_ref ref;
    bool sent;

    require_time(timeout_ns);
    for (;;) {
        int r = cluster_grain_find(type, id, &ref);
        if (r != 0)
            return r;

        r = actor_ask(ref, message_type, data, size, deadline_ns, ret, &sent);
        if (sent || !has_just_ended(r))
            return r;
    }
}

int cluster_grain_resolve(cluster_grain_type *type, cluster_grain_id id, cluster_grain_id *ret) {
    struct grain *grain;

    require_argument(type && ret);
    int r = scheduler_check(type->store->scheduler);
    if (r < 0)
        return r;

    pthread_mutex_lock(&type->store->directory_lock);
    r = resolve(type, &id, &grain);
    pthread_mutex_unlock(&type->store->directory_lock);
    if (r == 0)
        *ret = id;
    return r;
}

static int write_alias(cluster_store *store, const char *key, cluster_grain_id target) {
    CLEANUP(record_deinit) struct record present = {0};
    CLEANUP(record_deinit) struct record alias = {0};

    int r = store_read(store, key, &present) ?: record_init_alias(&alias, target);
    if (r < 0)
        return r;
    if (record_kind(&present) != RECORD_NONE)
        return error_set(-EEXIST, "that name has a state of its own, at %s", key);
    return store_write(store, &(cluster_store_record){key, alias.bytes, alias.size}, 1);
}

static int bind_alias(cluster_grain_type *type, cluster_grain_id alias, cluster_grain_id target) {
    cluster_grain_id bound = alias;
    char key[RECORD_KEY_SIZE];
    struct grain *active;

    int r = resolve(type, &target, &active) ?: resolve(type, &bound, &active);
    if (r < 0 || grain_id_equal(bound, target))
        return r;
    if (!grain_id_equal(bound, alias))
        return error_set(-EEXIST, "that name is bound to another grain, and stays so");
    if (active)
        return error_set(-EBUSY, "a grain of that name is active");

    record_key(key, type->spec.name, alias);
    r = claims_take(type->store->claims, key);
    if (r < 0)
        return r;

    r = write_alias(type->store, key, target);
    claims_drop(type->store->claims, key);
    return r;
}

int cluster_grain_bind(cluster_grain_type *type, const char *name, cluster_grain_id id) {
    require_argument(type && name);

    cluster_store *store = type->store;
    int r = scheduler_check(store->scheduler);
    if (r < 0)
        return r;

    /* One binding at a time among all processes, or two could make a circle. */
    pthread_mutex_lock(&store->directory_lock);
    r = claims_enter(store->claims);
    if (r == 0) {
        r = bind_alias(type, cluster_grain_named(name), id);
        claims_leave(store->claims);
    }
    pthread_mutex_unlock(&store->directory_lock);
    return r;
}
