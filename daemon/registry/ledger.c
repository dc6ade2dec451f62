#include "registry/ledger.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>

#include "base/error.h"
#include "base/fd.h"

#define ENTRY_SUFFIX    ".ledger"
#define ENTRY_NAME_SIZE (CONTROL_NAME_SIZE + sizeof(ENTRY_SUFFIX))

static int damaged(const struct runtime *runtime, const char *file, const char *why) {
    return error_set(-EUCLEAN,
                     "cannot use %s/history/%s: %s; removing it forgets that cluster's serial and "
                     "revokes",
                     runtime->path, file, why);
}

int ledger_load(const struct runtime *runtime, const char *name, json_t **ret) {
    char file[ENTRY_NAME_SIZE];
    json_int_t generation, serial;
    json_error_t problem;
    int version;

    snprintf(file, sizeof(file), "%s" ENTRY_SUFFIX, name);
    CLEANUP(fd_close) int fd = openat(runtime->history, file, O_RDONLY | O_CLOEXEC);
    if (fd < 0 && errno != ENOENT)
        return error_errno("cannot open %s/history/%s", runtime->path, file);
    if (fd < 0) {
        *ret = NULL;
        return 0;
    }

    json_auto_t *entry = json_loadfd(fd, JSON_REJECT_DUPLICATES, &problem);
    if (!entry || json_unpack_ex(entry, &problem, 0, "{si}", "version", &version) < 0)
        return damaged(runtime, file, problem.text);
    if (version != LEDGER_VERSION) {
        snprintf(problem.text, sizeof(problem.text),
                 "it is of version %d, and this clusterd reads version %d", version,
                 LEDGER_VERSION);
        return damaged(runtime, file, problem.text);
    }
    if (json_unpack_ex(entry, &problem, 0, "{sI sI s{s[] s[]}}", "generation", &generation,
                       "serial", &serial, "revoked", "roles", "channels") < 0)
        return damaged(runtime, file, problem.text);
    if (generation < 1 || generation > INT64_MAX >> 8 || serial < 0)
        return damaged(runtime, file, "a number is out of range");

    *ret = TAKE(entry);
    return 0;
}

static uint64_t number(const json_t *entry, const char *key) {
    return (uint64_t)json_integer_value(json_object_get(entry, key));
}

int ledger_check_serial(const json_t *entry, const struct manifest *manifest) {
    uint64_t highest = number(entry, "serial");

    if (manifest->serial < highest)
        return error_set(-ESTALE,
                         "this manifest of %s has serial %" PRIu64 ", but serial %" PRIu64
                         " was already accepted; use the newer one, or raise `serial` and sign it "
                         "again",
                         manifest->name, manifest->serial, highest);
    return 0;
}

uint64_t ledger_generation(const json_t *entry) {
    return number(entry, "generation");
}

void ledger_restore(const json_t *entry, struct cluster *cluster) {
    const struct manifest *manifest = cluster->manifest;
    const json_t *revoked = json_object_get(entry, "revoked");
    const char *reason = json_string_value(json_object_get(revoked, "cluster"));
    json_auto_t *digest = cluster_digest_to_json(cluster);
    const json_t *item;
    size_t i;

    if (!json_equal(json_object_get(entry, "manifest_sha256"), digest))
        return;

    if (reason) {
        cluster->revoke_sticks = true;
        snprintf(cluster->reason, sizeof(cluster->reason), "%s", reason);
    }

    /* The digest is the same, so places in the manifest are too. */
    json_array_foreach (json_object_get(revoked, "roles"), i, item)
        if ((uint64_t)json_integer_value(item) < manifest->n_members)
            cluster->roles[json_integer_value(item)].revoked = true;
    json_array_foreach (json_object_get(revoked, "channels"), i, item)
        if ((uint64_t)json_integer_value(item) < manifest->n_channels)
            cluster->routes[json_integer_value(item)].revoked = true;
}

static json_t *revokes_to_json(const struct cluster *cluster) {
    json_auto_t *roles = json_array();
    json_auto_t *channels = json_array();
    int failed = 0;

    for (size_t i = 0; i < cluster->manifest->n_members; i++)
        if (cluster->roles[i].revoked)
            failed |= json_array_append_new(roles, json_integer((json_int_t)i));
    for (size_t i = 0; i < cluster->manifest->n_channels; i++)
        if (cluster->routes[i].revoked)
            failed |= json_array_append_new(channels, json_integer((json_int_t)i));
    if (failed)
        return NULL;

    return json_pack("{so sO sO}", "cluster",
                     cluster->revoke_sticks ? audit_text(cluster->reason) : json_null(), "roles",
                     roles, "channels", channels);
}

int ledger_store(const struct cluster *cluster) {
    char file[ENTRY_NAME_SIZE];

    json_auto_t *entry = json_pack(
        "{si sI sI so so}", "version", LEDGER_VERSION, "generation",
        (json_int_t)cluster->generation, "serial", (json_int_t)cluster->manifest->serial,
        "manifest_sha256", cluster_digest_to_json(cluster), "revoked", revokes_to_json(cluster));

    CLEANUP(freep) char *text = json_dumps(entry, JSON_COMPACT);
    if (!text)
        return error_no_memory();

    snprintf(file, sizeof(file), "%s" ENTRY_SUFFIX, cluster->name);
    return runtime_store(cluster->registry->runtime, file, text, strlen(text));
}
