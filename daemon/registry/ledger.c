#include "registry/ledger.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>

#include "base/error.h"
#include "base/fd.h"
#include "registry/layout.h"

#define ENTRY_SUFFIX    ".ledger"
#define ENTRY_NAME_SIZE (CONTROL_NAME_SIZE + sizeof(ENTRY_SUFFIX))

static int damaged(const struct runtime *runtime, const char *name, const char *why) {
    return error_set(-EUCLEAN,
                     "cannot use %s/history/%s" ENTRY_SUFFIX
                     ": %s; removing it forgets that cluster's serial and "
                     "revokes",
                     runtime->path, name, why);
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
        return damaged(runtime, name, problem.text);
    if (version != LEDGER_VERSION) {
        snprintf(problem.text, sizeof(problem.text),
                 "it is of version %d, and this clusterd reads version %d", version,
                 LEDGER_VERSION);
        return damaged(runtime, name, problem.text);
    }
    if (json_unpack_ex(entry, &problem, 0, "{sI sI s{s[] s[]}}", "generation", &generation,
                       "serial", &serial, "revoked", "roles", "channels") < 0)
        return damaged(runtime, name, problem.text);
    if (generation < 1 || generation > INT64_MAX >> 8 || serial < 0)
        return damaged(runtime, name, "a number is out of range");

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

static int store(const struct runtime *runtime, const char *name, const json_t *entry) {
    char file[ENTRY_NAME_SIZE];

    CLEANUP(freep) char *text = json_dumps(entry, JSON_COMPACT);
    if (!text)
        return error_no_memory();

    snprintf(file, sizeof(file), "%s" ENTRY_SUFFIX, name);
    return runtime_store(runtime, file, text, strlen(text));
}

int ledger_rewind(const struct runtime *runtime, const struct manifest *manifest) {
    json_auto_t *entry = NULL;

    int r = ledger_load(runtime, manifest->name, &entry);
    if (r < 0 || manifest->serial >= number(entry, "serial"))
        return r;

    json_integer_set(json_object_get(entry, "serial"), (json_int_t)manifest->serial);
    return store(runtime, manifest->name, entry);
}

/* One that the manifest lacks is made as a former one, to hold its revoke until it comes back. */
static int obtain_role(struct cluster *cluster, const json_t *item, struct role **ret) {
    const char *name = json_string_value(item);

    if (!name || !manifest_name_is_valid(name))
        return -EBADMSG;

    cluster_for_any_role (role, cluster) {
        if (strcmp(role->spec->role, name) == 0) {
            *ret = role;
            return 0;
        }
    }
    return layout_add_role(cluster, name, false, ret);
}

static int restore_role(struct cluster *cluster, const json_t *name) {
    struct role *role;

    int r = obtain_role(cluster, name, &role);
    if (r >= 0)
        role->revoked = true;
    return r;
}

static int restore_route(struct cluster *cluster, const json_t *pair) {
    struct role *host, *guest;

    int r = obtain_role(cluster, json_array_get(pair, 0), &host);
    if (r >= 0)
        r = obtain_role(cluster, json_array_get(pair, 1), &guest);
    if (r < 0 || host == guest)
        return r < 0 ? r : -EBADMSG;

    struct route *route = cluster_find_route(host, guest);
    r = route ? 0 : layout_add_route(host, guest, &route);
    if (r >= 0)
        route->revoked = true;
    return r;
}

/* To apply a transient cluster that was revoked as a whole is to create its next generation. */
static bool continues(const json_t *entry, const struct cluster *cluster, bool wholly_revoked) {
    json_auto_t *digest = cluster_digest_to_json(cluster);

    if (cluster->charter->applied && json_is_true(json_object_get(entry, "applied")))
        return true;
    return json_equal(json_object_get(entry, "manifest_sha256"), digest) &&
           !(cluster->charter->applied && wholly_revoked);
}

int ledger_restore(const json_t *entry, struct cluster *cluster) {
    const json_t *revoked = json_object_get(entry, "revoked");
    const char *reason = json_string_value(json_object_get(revoked, "cluster"));
    const json_t *item;
    size_t i;
    int r = 0;

    if (!continues(entry, cluster, reason))
        return 0;

    if (reason) {
        cluster->revoke_sticks = true;
        snprintf(cluster->reason, sizeof(cluster->reason), "%s", reason);
    }

    json_array_foreach (json_object_get(revoked, "roles"), i, item)
        r = r < 0 ? r : restore_role(cluster, item);
    json_array_foreach (json_object_get(revoked, "channels"), i, item)
        r = r < 0 ? r : restore_route(cluster, item);
    layout_link(cluster);
    return r == -EBADMSG ? damaged(cluster->registry->runtime, cluster->name,
                                   "a revoke names no role or channel")
                         : r;
}

static json_t *revokes_to_json(const struct cluster *cluster) {
    json_auto_t *roles = json_array();
    json_auto_t *channels = json_array();
    int failed = 0;

    cluster_for_any_role (role, cluster)
        if (role->revoked)
            failed |= json_array_append_new(roles, json_string(role->spec->role));
    cluster_for_any_route (route, cluster)
        if (route->revoked)
            failed |= json_array_append_new(channels,
                                            json_pack("[ss]", route->roles[SIDE_HOST]->spec->role,
                                                      route->roles[SIDE_GUEST]->spec->role));
    if (failed)
        return NULL;

    return json_pack("{so sO sO}", "cluster",
                     cluster->revoke_sticks ? audit_text(cluster->reason) : json_null(), "roles",
                     roles, "channels", channels);
}

int ledger_store(const struct cluster *cluster) {
    json_auto_t *entry =
        json_pack("{si sI sI so sb so}", "version", LEDGER_VERSION, "generation",
                  (json_int_t)cluster->generation, "serial", (json_int_t)cluster->manifest->serial,
                  "manifest_sha256", cluster_digest_to_json(cluster), "applied",
                  cluster->charter->applied, "revoked", revokes_to_json(cluster));

    return store(cluster->registry->runtime, cluster->name, entry);
}
