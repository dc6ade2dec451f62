/* Checks a grain's spec and turns it into an actor's. A type is constant once its store lists it.
 */
#include <string.h>

#include "actor/store.h"
#include "base/options.h"

#define ACTIVE_MAX (1 << 24)
#define STATE_MAX  GIB

static int check_spec(const cluster_grain_spec *spec, const char *name) {
    if (spec->manual_sweep && !spec->idle_timeout_ns)
        return error_set(-EINVAL, "manual_sweep of \"%s\" needs idle_timeout_ns", name);
    if (spec->migrate && spec->version == 0)
        return error_set(-EINVAL, "migrate of \"%s\" needs a version above 0", name);
    return field_check(name, "max_active", spec->max_active, ACTIVE_MAX)
               ?: field_check(name, "max_state_bytes", spec->max_state_bytes, STATE_MAX)
               ?: field_check(name, "arena_reset", spec->arena_reset, CLUSTER_ARENA_ON_MESSAGE);
}

static int make_kind(struct kind *kind, const cluster_grain_spec *spec) {
    const cluster_actor_spec as_actor = {
        .size = sizeof(as_actor),
        .name = spec->name ?: "",
        .handler = spec->handler,
        .timeout = spec->timeout,
        .receive_timeout_ns = spec->receive_timeout_ns,
        .mailbox_capacity = spec->mailbox_capacity,
        .overflow = spec->overflow,
        .reductions = spec->reductions,
        .arena_max_bytes = spec->arena_max_bytes,
        .arena_reset = spec->arena_reset,
        .observe = spec->observe,
        .code_version = spec->code_version,
        .tombstone_window_ns = spec->tombstone_window_ns,
        .deadly_threshold = spec->deadly_threshold,
        .digest_payload = spec->digest_payload,
        .no_tombstones = spec->no_tombstones,
    };

    int r = kind_init(kind, &as_actor);
    if (r == 0)
        activation_adapt(kind);
    return r;
}

static int configure(cluster_grain_type *type, const cluster_grain_spec *theirs) {
    cluster_grain_spec *spec = &type->spec;
    size_t buckets = 1;

    int r = options_copy(spec, sizeof(*spec), theirs)
                ?: make_kind(&type->kind, spec) ?: check_spec(spec, type->kind.name);
    if (r != 0)
        return r;

    spec->name = type->kind.name;
    spec->idle_timeout_ns = spec->idle_timeout_ns ?: CLUSTER_FOREVER;
    spec->max_active = spec->max_active ?: 65536;
    spec->max_state_bytes = spec->max_state_bytes ?: MIB;

    /* The table never grows, and its pages cost nothing until they are used. */
    while (buckets < spec->max_active)
        buckets *= 2;
    type->table_mask = buckets - 1;
    type->table = calloc(buckets, sizeof(struct grain *));
    return type->table ? 0 : error_no_memory();
}

/* Needs directory_lock. */
static int enlist(cluster_store *store, cluster_grain_type *type) {
    const cluster_supervisor_options options = {sizeof(options), .name = type->spec.name};
    cluster_scheduler *scheduler = store->scheduler;
    cluster_grain_type *other;

    list_for_each (other, &store->types, node) {
        if (strcmp(other->spec.name, type->spec.name) == 0)
            return error_set(-EEXIST, "the store has a type \"%s\" already", type->spec.name);
    }

    int r = supervisor_new(scheduler, NULL, true, &options, &type->supervisor);
    if (r < 0)
        return r;

    scheduler_lock(scheduler);
    r = store->closing ? error_set(-ESHUTDOWN, "the store is being freed")
                       : timers_reserve(&scheduler->timers, 1);
    if (r == 0)
        list_append(&store->types, &type->node);
    else
        supervisor_destroy(type->supervisor);
    scheduler_unlock(scheduler);
    return r;
}

int cluster_store_add_type(cluster_store *store, const cluster_grain_spec *spec, void *userdata,
                           cluster_grain_type **ret) {
    require_argument(store && spec && ret);

    cluster_grain_type *type = calloc(1, sizeof(*type));
    if (!type)
        return error_no_memory();

    type->store = store;
    type->userdata = userdata;
    type->sweep_timer.fire = passivation_tick;
    int r = scheduler_check(store->scheduler) ?: configure(type, spec);
    if (r == 0) {
        pthread_mutex_lock(&store->directory_lock);
        r = enlist(store, type);
        pthread_mutex_unlock(&store->directory_lock);
    }
    if (r < 0) {
        type_free(type);
        return r;
    }

    *ret = type;
    return 0;
}

void type_free(cluster_grain_type *type) {
    services_release(type->services);
    free(type->table);
    free(type);
}

cluster_supervisor *cluster_store_supervisor(cluster_store *store, const cluster_grain_type *type) {
    return type && type->store == store ? type->supervisor : NULL;
}

int type_check_record(cluster_grain_type *type, const char *key, const struct record *record) {
    uint32_t stored = record_version(record), ours = type->spec.version;

    if (record_kind(record) != RECORD_STATE || stored == ours)
        return 0;
    if (stored < ours && type->spec.migrate)
        return 0;
    return store_reject(
        type->store,
        error_set(-EPROTONOSUPPORT, "the state of %s has version %u and the type has %u; %s", key,
                  stored, ours, stored < ours ? "give it migrate" : "upgrade the program"));
}
