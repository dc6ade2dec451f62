#include "registry/registry.h"

#include <string.h>

#include "base/error.h"
#include "base/fd.h"
#include "registry/cluster.h"
#include "registry/ledger.h"
#include "registry/notes.h"
#include "registry/revoke.h"

#define KEY_FILE   "record.key"
#define KEY_FORMAT "libcluster record key 1\n"

struct key_file {
    char format[sizeof(KEY_FORMAT) - 1];
    uint8_t seed[crypto_sign_SEEDBYTES];
};

/* The key stays the same from one daemon to the next, so that records stay verifiable. */
static int read_or_make_seed(const struct runtime *runtime, struct key_file *file) {
    char text[sizeof(*file) + 2];

    ssize_t size = fd_read_text_at(runtime->history, KEY_FILE, text, sizeof(text));
    if (size == -ENOENT) {
        memcpy(file->format, KEY_FORMAT, sizeof(file->format));
        randombytes_buf(file->seed, sizeof(file->seed));
        return runtime_store(runtime, KEY_FILE, file, sizeof(*file));
    }

    bool valid = size == sizeof(*file) && memcmp(text, KEY_FORMAT, sizeof(file->format)) == 0;
    if (valid)
        memcpy(file, text, sizeof(*file));
    sodium_memzero(text, sizeof(text));
    if (!valid)
        return error_set(-EUCLEAN,
                         "%s/history/" KEY_FILE " is unreadable or not a record key of version 1; "
                         "remove it to get a new key",
                         runtime->path);
    return 0;
}

static int load_key(struct registry *registry) {
    struct key_file file;

    int r = read_or_make_seed(registry->runtime, &file);
    if (r >= 0)
        crypto_sign_seed_keypair(registry->public_key, registry->secret_key, file.seed);
    sodium_memzero(&file, sizeof(file));
    return r;
}

int registry_init(struct registry *registry, struct reactor *reactor,
                  const struct runtime *runtime) {
    *registry = (struct registry){.reactor = reactor, .runtime = runtime};
    list_init(&registry->clusters);

    int r = journal_init(&registry->journal, reactor, runtime->pages, &registry->last_id);
    if (r >= 0)
        r = audit_open(&registry->audit, runtime);
    if (r >= 0)
        r = load_key(registry);
    if (r >= 0)
        r = worker_new(reactor, &registry->prover);
    return r;
}

void registry_deinit(struct registry *registry) {
    struct cluster *cluster;

    list_for_each_safe (cluster, &registry->clusters, node)
        cluster_retire(cluster);
    worker_free(TAKE(registry->prover));
    journal_deinit(&registry->journal);
    audit_close(&registry->audit);
    sodium_memzero(registry->secret_key, sizeof(registry->secret_key));
}

struct cluster *registry_find(const struct registry *registry, const char *name) {
    struct cluster *cluster;

    list_for_each (cluster, &registry->clusters, node)
        if (strcmp(cluster->name, name) == 0)
            return cluster;
    return NULL;
}

static size_t count_clusters(const struct registry *registry, bool revoked) {
    struct cluster *cluster;
    size_t count = 0;

    list_for_each (cluster, &registry->clusters, node)
        count += (cluster->state == CLUSTER_REVOKED) == revoked;
    return count;
}

int registry_check_vacancy(const struct registry *registry, const char *name) {
    const struct cluster *present = registry_find(registry, name);

    if (registry->closing)
        return error_set(-ESHUTDOWN, "clusterd is shutting down; start it again first");
    if (present && present->state != CLUSTER_REVOKED)
        return error_set(-EEXIST,
                         "a cluster named %s is already %s; end it with `clusterctl revoke %s`, or "
                         "choose another name",
                         name, cluster_state_name(present->state), name);
    if (count_clusters(registry, false) >= REGISTRY_CLUSTERS_MAX)
        return error_set(-ENOSPC, "there are already %d clusters, which is the limit; revoke some",
                         REGISTRY_CLUSTERS_MAX);
    return 0;
}

static void age_out(struct registry *registry) {
    size_t revoked = count_clusters(registry, true);
    struct cluster *cluster;

    list_for_each_safe (cluster, &registry->clusters, node) {
        if (revoked > REGISTRY_REVOKED_MAX && cluster->state == CLUSTER_REVOKED) {
            cluster_retire(cluster);
            revoked--;
        }
    }
}

int registry_publish(struct registry *registry, struct cluster *cluster, json_t *creation) {
    struct cluster *former = registry_find(registry, cluster->name);

    int r = ledger_store(cluster);
    if (r < 0) {
        json_decref(creation);
        return r;
    }

    if (former)
        cluster_retire(former);
    age_out(registry);

    list_append(&registry->clusters, &cluster->node);
    cluster_note_all(cluster);
    cluster_emit(cluster, EVENT_CREATE, creation);
    cluster_begin(cluster);
    return 0;
}

void registry_close(struct registry *registry) {
    struct cluster *cluster;

    registry->closing = true;
    list_for_each (cluster, &registry->clusters, node) {
        cluster->closing = true;
        cluster_note(cluster);
    }
    list_for_each (cluster, &registry->clusters, node)
        revoke_on_our_own(cluster, "clusterd is shutting down");
}

bool registry_is_closed(const struct registry *registry) {
    return registry->closing && count_clusters(registry, false) == 0;
}
