/* Opens and closes a store, and is the one way to its records, be they LMDB's or the caller's. */
#include "actor/store.h"

#include <sodium.h>
#include <string.h>

#include "actor/claims.h"
#include "actor/control.h"
#include "actor/database.h"
#include "base/options.h"
#include "base/text.h"

/* LMDB's functions explain their errors. The caller's have only a number to give. */
static int explain(const cluster_store *store, int r, const char *function) {
    r = r < 0 ? r : -EIO;
    if (store->database)
        return r;
    return error_set(r, "the store's %s function failed: %s", function, error_describe(r));
}

/* Returns 1 if there is such a record, and 0 if not. */
static int load(cluster_store *store, const char *key, struct record *ret) {
    void *bytes = NULL;
    size_t size = 0;

    int r = store->load(key, &bytes, &size, store->userdata);
    if (r != 0 && r != -ENOENT)
        return explain(store, r, "load");

    *ret = r == 0 ? (struct record){bytes, bytes ? size : 0} : (struct record){0};
    return r == 0;
}

static int save(cluster_store *store, const cluster_store_record *records, size_t count) {
    pthread_mutex_lock(&store->write_lock);
    int r = claims_check(store->claims);
    if (r == 0 && (r = store->store(records, count, store->userdata)) != 0)
        r = explain(store, r, "store");
    pthread_mutex_unlock(&store->write_lock);
    return r;
}

int store_reject(cluster_store *store, int error) {
    scheduler_lock(store->scheduler);
    store->counts.load_failures++;
    scheduler_unlock(store->scheduler);
    return error;
}

int store_read(cluster_store *store, const char *key, struct record *ret) {
    struct record record = {0};

    int r = load(store, key, &record);
    if (r > 0 && !record_is_valid(&record)) {
        record_deinit(&record);
        r = error_set(-EUCLEAN, "the record %s is damaged; restore or delete it", key);
    }
    if (r < 0)
        return store_reject(store, r);

    *ret = record;
    return 0;
}

int store_write(cluster_store *store, const cluster_store_record *records, size_t count) {
    int r = save(store, records, count);

    scheduler_lock(store->scheduler);
    store->counts.commits += r == 0;
    *(r == 0 ? &store->counts.records : &store->counts.store_failures) += count;
    scheduler_unlock(store->scheduler);
    return r;
}

static int check_format(cluster_store *store) {
    const cluster_store_record ours = {STORE_FORMAT_KEY, STORE_FORMAT, strlen(STORE_FORMAT)};
    CLEANUP(record_deinit) struct record found = {0};
    char shown[16];

    int r = load(store, ours.key, &found);
    if (r <= 0)
        return r ?: save(store, &ours, 1);
    if (found.size == ours.size && memcmp(found.bytes, ours.data, ours.size) == 0)
        return 0;

    text_copy_printable(shown, sizeof(shown), (const char *)found.bytes, found.size);
    return error_set(-EPROTONOSUPPORT,
                     "the store has format %s and this library reads format " STORE_FORMAT
                     "; upgrade the library",
                     shown);
}

static int check_options(const cluster_store_options *options) {
    if (!options->load != !options->commit)
        return error_set(-EINVAL, "load and commit must be given together");
    if (!options->load && !options->path)
        return error_set(-EINVAL, "path is missing, and so are load and commit");
    if (options->max_bytes && options->load)
        return error_set(-EINVAL, "max_bytes is for LMDB, and has no effect with load and commit");
    if (options->max_bytes && options->max_bytes < MIB)
        return error_set(-EINVAL, "max_bytes must be at least 1 MiB");
    return 0;
}

static int open_records(cluster_store *store, const cluster_store_options *options) {
    int r = options->path ? claims_open(options->path, &store->claims) : 0;
    if (r == 0)
        r = claims_enter(store->claims);
    if (r < 0)
        return r;

    if (!options->load)
        r = database_open(options->path, claims_folder(store->claims), options->max_bytes,
                          &store->database);
    store->load = options->load ?: database_load;
    store->store = options->commit ?: database_store;
    store->userdata = options->load ? options->userdata : store->database;
    if (r == 0)
        r = check_format(store);
    claims_leave(store->claims);
    return r;
}

static void destroy(cluster_store *store) {
    cluster_grain_type *type;

    list_for_each_safe (type, &store->types, node)
        type_free(type);
    database_free(store->database);
    claims_free(store->claims);
    pthread_mutex_destroy(&store->directory_lock);
    pthread_mutex_destroy(&store->write_lock);
    free(store);
}

static void free_with_scheduler(struct dependent *dependent) {
    cluster_store_free(container_of(dependent, cluster_store, dependent));
}

int cluster_store_open(cluster_scheduler *scheduler, const cluster_store_options *options,
                       cluster_store **ret) {
    cluster_store_options ours;

    require_argument(scheduler && options && ret);
    int r = scheduler_check(scheduler)
                ?: options_copy(&ours, sizeof(ours), options) ?: check_options(&ours);
    if (r != 0)
        return r;
    if (sodium_init() < 0)
        return error_set(-EIO, "libsodium could not start");

    cluster_store *store = calloc(1, sizeof(*store));
    if (!store)
        return error_no_memory();

    store->scheduler = scheduler;
    store->dependent.free = free_with_scheduler;
    store->commit_task.run = commit_run;
    randombytes_buf(store->table_key, sizeof(store->table_key));
    pthread_mutex_init(&store->directory_lock, NULL);
    pthread_mutex_init(&store->write_lock, NULL);
    list_init(&store->types);
    list_init(&store->dirty);

    r = open_records(store, &ours);
    if (r < 0) {
        destroy(store);
        return r;
    }

    scheduler_lock(scheduler);
    list_append(&scheduler->dependents, &store->dependent.node);
    scheduler_unlock(scheduler);
    *ret = store;
    return 0;
}

static bool is_at_rest(void *argument) {
    cluster_store *store = argument;
    cluster_grain_type *type;

    list_for_each (type, &store->types, node) {
        if (!type->supervisor_freed)
            return false;
    }
    return store->n_grains == 0;
}

void cluster_store_free(cluster_store *store) {
    cluster_grain_type *type;

    if (!store || !*store->scheduler->unforked)
        return;

    cluster_scheduler *scheduler = store->scheduler;
    scheduler_lock(scheduler);
    store->closing = true;
    list_remove(&store->dependent.node);
    list_for_each (type, &store->types, node) {
        scheduler_set_timer(scheduler, &type->sweep_timer, CLUSTER_FOREVER);
        supervisor_disown(type->supervisor, &type->supervisor_freed);
    }
    scheduler_finish(scheduler, is_at_rest, store);
    answers_finish(scheduler); /* their callbacks may use a type */
    scheduler_unlock(scheduler);
    destroy(store);
}

int cluster_store_inspect(cluster_store *store, cluster_store_status *status) {
    require_argument(store && status);
    int r = scheduler_check(store->scheduler);
    if (r < 0)
        return r;

    scheduler_lock(store->scheduler);
    cluster_store_status ours = store->counts;
    ours.active = store->n_grains;
    scheduler_unlock(store->scheduler);
    return snapshot_copy(status, &ours, sizeof(ours));
}
