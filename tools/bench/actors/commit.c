/*
 * Durable updates: each adds one to a counter, and its result is checked. Grains share their
 * commits, and the baseline makes one for each update. Both use LMDB's default, full durability.
 */
#include <linux/magic.h>
#include <lmdb.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>

#include <cluster/grain.h>

#include "actors/actors.h"
#include "base/clock.h"

#define TURN_NS (50 * CLUSTER_MSEC)

static uint64_t *counts; /* what each counter should hold */
static uint64_t n_updates;
static uint64_t turn_end_ns;

static const char *missing(void) {
    struct statfs disk;

    if (statfs(".", &disk) == 0 && (disk.f_type == TMPFS_MAGIC || disk.f_type == RAMFS_MAGIC))
        return "it needs TMPDIR on a disk";
    return NULL;
}

static bool timed_turn(const struct bench_case *c, bool (*work)(const struct bench_case *c)) {
    uint64_t began_ns = clock_now_ns();

    n_updates = 0;
    turn_end_ns = began_ns + TURN_NS;
    if (!work(c))
        return false;
    record((double)n_updates * CLUSTER_SEC / (double)(clock_now_ns() - began_ns));
    return true;
}

static cluster_scheduler *scheduler;
static cluster_grain_type *counters;
static size_t n_in_flight;
static bool failed;

static int increment(cluster_actor *self, cluster_message *message, void *state) {
    const uint64_t *stored = cluster_grain_state(self, NULL);
    uint64_t count = (stored ? *stored : 0) + 1;

    return cluster_grain_set_state(self, &count, sizeof(count))
               ?: cluster_message_reply(message, &count, sizeof(count));
}

static void ask(uint64_t *count);

static void on_answer(cluster_message *answer, int status, void *userdata) {
    uint64_t *count = userdata;

    n_in_flight--;
    n_updates++;
    if (status < 0 || *(uint64_t *)cluster_message_data(answer, NULL) != ++*count)
        failed = !complain("a grain gave a wrong answer, with status %d", status);
    else if (clock_now_ns() < turn_end_ns)
        ask(count);
}

static void ask(uint64_t *count) {
    cluster_message *message = NULL;

    if (succeeded(cluster_message_new(0, NULL, 0, &message)) &&
        succeeded(cluster_message_on_answer(message, on_answer, count)) &&
        succeeded(cluster_grain_send(counters, (cluster_grain_id){count - counts}, message, 0))) {
        n_in_flight++;
    } else {
        cluster_message_free(message);
        failed = true;
    }
}

static bool open_grains(const struct bench_case *c) {
    cluster_store_options options = {.size = sizeof(options), .path = "store"};
    cluster_grain_spec spec = {.size = sizeof(spec), .name = "counter", .handler = increment};
    cluster_store *store;

    counts = calloc(c->size, sizeof(*counts));
    return counts && succeeded(cluster_scheduler_new(NULL, &scheduler)) &&
           succeeded(cluster_store_open(scheduler, &options, &store)) &&
           succeeded(cluster_store_add_type(store, &spec, NULL, &counters));
}

static bool update_grains(const struct bench_case *c) {
    for (size_t i = 0; i < c->size; i++)
        ask(&counts[i]);
    while (n_in_flight > 0 && !failed)
        failed |= !succeeded(cluster_scheduler_wait(scheduler, 10 * CLUSTER_SEC));
    return !failed;
}

static bool turn_grains(const struct bench_case *c) {
    return timed_turn(c, update_grains);
}

static void close_grains(void) {
    cluster_scheduler_free(scheduler);
    free(counts);
}

const struct contender commit_libcluster = {"libcluster", missing, open_grains, turn_grains,
                                            close_grains};

static MDB_env *env;

static bool lmdb_succeeded(int code) {
    return code == 0 || complain("LMDB failed: %s", mdb_strerror(code));
}

static bool open_lmdb(const struct bench_case *c) {
    counts = calloc(c->size, sizeof(*counts));
    return counts && lmdb_succeeded(mdb_env_create(&env)) &&
           lmdb_succeeded(mdb_env_open(env, ".", 0, 0600));
}

static bool increment_record(MDB_txn *transaction, size_t index) {
    MDB_val key = {sizeof(index), &index}, value;
    uint64_t count = 0;
    MDB_dbi table;

    if (!lmdb_succeeded(mdb_dbi_open(transaction, NULL, 0, &table)))
        return false;
    if (mdb_get(transaction, table, &key, &value) == 0)
        memcpy(&count, value.mv_data, sizeof(count));
    if (++count != ++counts[index])
        return complain("LMDB gave a wrong count");

    value = (MDB_val){sizeof(count), &count};
    return lmdb_succeeded(mdb_put(transaction, table, &key, &value, 0));
}

static bool update_lmdb(const struct bench_case *c) {
    static size_t next;

    do {
        MDB_txn *transaction;

        if (!lmdb_succeeded(mdb_txn_begin(env, NULL, 0, &transaction)))
            return false;
        if (!increment_record(transaction, next++ % c->size)) {
            mdb_txn_abort(transaction);
            return false;
        }
        if (!lmdb_succeeded(mdb_txn_commit(transaction)))
            return false;
        n_updates++;
    } while (clock_now_ns() < turn_end_ns);
    return true;
}

static bool turn_lmdb(const struct bench_case *c) {
    return timed_turn(c, update_lmdb);
}

static void close_lmdb(void) {
    if (env)
        mdb_env_close(env);
    free(counts);
}

const struct contender commit_lmdb = {"lmdb", missing, open_lmdb, turn_lmdb, close_lmdb};
