#include "api/applied.h"

#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "api/operations.h"
#include "api/rehearsal.h"
#include "api/rollout.h"
#include "loop/log.h"
#include "manifest/schema.h"

struct applied {
    struct store store;
    json_t *served; /* the state whose revision is in force, or NULL */
    struct rollout rollout;
};

void applied_free(struct applied *applied) {
    if (!applied)
        return;

    rollout_deinit(&applied->rollout);
    store_deinit(&applied->store);
    json_decref(applied->served);
    free(applied);
}

static int load(struct api *api, const json_t *state, struct revision *revision) {
    return revision_load(revision, api->applied->store.catalog, api->trust_dir,
                         state_applied(state));
}

static int enforce_policies(struct api *api, const struct revision *revision) {
    CLEANUP(freep)
    const struct policy **policies = calloc(revision->n_resources + 1, sizeof(struct policy *));
    struct authority *authority;
    size_t count = 0;

    if (!policies)
        return error_no_memory();

    revision_for_each (resource, revision)
        if (resource->policy)
            policies[count++] = resource->policy;

    int r = authority_prepare(policies, count, &authority);
    if (r >= 0)
        authority_commit(api, authority);
    return r;
}

static void announce(struct api *api, const json_t *state, json_t *by) {
    const json_t *revision = state_applied(state);
    const json_t *restores = json_object_get(revision, "restores");
    const json_t *record = restores ? json_array_get(json_object_get(state, "rollbacks"), 0) : NULL;

    log_line("serving revision %" PRIu64 " of %s", revision_number(revision),
             api->applied->store.path);
    audit_emit(&api->registry->audit, restores ? EVENT_ROLLBACK : EVENT_APPLY,
               json_pack("{sO sO sO* sO* sO?}", "revision", json_object_get(revision, "revision"),
                         "uid", json_object_get(revision, "uid"), "restores", restores, "lowered",
                         json_object_get(record, "lowered"), "by", by));
}

static int serve(struct api *api, const struct revision *revision, json_t *by) {
    struct applied *applied = api->applied;

    int r = rehearse(api, revision, false);
    if (r >= 0)
        r = enforce_policies(api, revision);
    if (r < 0)
        return r;

    if (!json_equal(state_applied(applied->served), state_applied(applied->store.state)))
        announce(api, applied->store.state, by);
    json_decref(applied->served);
    applied->served = json_incref(applied->store.state);
    return rollout_begin(&applied->rollout, revision);
}

int applied_start(struct api *api, const char *state_dir) {
    CLEANUP(revision_deinit) struct revision revision = {0};

    struct applied *applied = calloc(1, sizeof(*applied));
    if (!applied)
        return error_no_memory();

    rollout_init(&applied->rollout, api);
    api->applied = applied;

    int r = store_init(&applied->store, state_dir);
    if (r >= 0)
        r = store_read(&applied->store);
    if (r >= 0)
        r = store_check_settled(&applied->store);
    if (r >= 0)
        r = load(api, applied->store.state, &revision);
    if (r >= 0)
        r = revision_verify_programs(&revision, applied->store.catalog);
    if (r >= 0)
        r = serve(api, &revision, NULL);
    return r < 0 ? r : rollout_check(&applied->rollout);
}

int applied_charter(const struct api *api, const char *name, struct charter **ret) {
    const json_t *state = api->applied ? api->applied->served : NULL;
    CLEANUP(resource_deinit) struct resource resource = {0};

    json_t *entry = json_object_get(revision_entries(state_applied(state), RESOURCE_CLUSTER), name);
    if (!state || !entry)
        return error_set(-ENOENT,
                         "%s is no longer applied; bring it back with `clusterctl apply DIR` or "
                         "`clusterctl rollback`",
                         name);

    int r = resource_load(&resource, api->applied->store.catalog, api->trust_dir, RESOURCE_CLUSTER,
                          name, entry);
    return r < 0 ? r : rehearsal_charter(api, &resource, ret);
}

int applied_check_transient(const struct applied *applied, const struct manifest *manifest) {
    const json_t *state = applied ? applied->served : NULL;

    if (applied && !state)
        return error_set(-EUCLEAN,
                         "clusterd could not read its state, so it cannot tell which names "
                         "and serials are taken; run `clusterctl refresh`");
    if (json_object_get(revision_entries(state_applied(state), RESOURCE_CLUSTER), manifest->name))
        return error_set(-EEXIST,
                         "%s is an applied cluster; change it with `clusterctl apply DIR`, form it "
                         "anew with `clusterctl reset %s`, or choose another name",
                         manifest->name, manifest->name);
    return state_check_serial(state, RESOURCE_CLUSTER, manifest->name, manifest->serial);
}

/* The caller may know the folder by another path. */
static bool is_about_ours(const struct order *order) {
    const struct applied *applied = order->api->applied;
    struct stat ours, theirs;

    return applied && applied->store.catalog && stat(applied->store.path, &ours) == 0 &&
           stat(order->request->text, &theirs) == 0 && ours.st_dev == theirs.st_dev &&
           ours.st_ino == theirs.st_ino;
}

static int answer_serving(struct order *order, bool serving) {
    return order_answer(order, json_pack("{sb}", "serving", serving));
}

int operation_rehearse(struct order *order) {
    CLEANUP(revision_deinit) struct revision revision = {0};
    CLEANUP(freep) char *text = NULL;
    json_auto_t *next = NULL;
    size_t size;

    if (!is_about_ours(order))
        return answer_serving(order, false);

    int r = store_read_file(&order->api->applied->store, STORE_RECOVERY, &text, &size);
    if (r >= 0)
        r = state_parse(STORE_RECOVERY, text, size, &next);
    if (r >= 0)
        r = load(order->api, next, &revision);
    if (r >= 0)
        r = rehearse(order->api, &revision, true);
    return r < 0 ? r : answer_serving(order, true);
}

static void on_rolled_out(struct waiter *waiter, void *rollout) {
    struct order *order = container_of(waiter, struct order, waiter);
    uint64_t number = revision_number(state_applied(order->api->applied->served));

    order->done(order, order_answer(order, json_pack("{sb sI so}", "serving", true, "revision",
                                                     (json_int_t)number, "clusters",
                                                     rollout_to_json(rollout))));
}

int operation_apply(struct order *order) {
    CLEANUP(revision_deinit) struct revision revision = {0};
    json_auto_t *by = order_by(order);
    struct api *api = order->api;

    if (!is_about_ours(order))
        return answer_serving(order, false);
    if (api->registry->closing)
        return error_set(-ESHUTDOWN, "clusterd is shutting down; start it again");

    int r = store_read(&api->applied->store);
    if (r >= 0)
        r = load(api, api->applied->store.state, &revision);
    if (r >= 0)
        r = serve(api, &revision, by);
    if (r < 0)
        return r;

    order->waiter.wake = on_rolled_out;
    list_append(&api->applied->rollout.waiters, &order->waiter.node);
    return ORDER_PENDING;
}

static json_t *hex(const char *data, size_t size) {
    CLEANUP(freep) char *text = malloc(2 * size + 1);

    return text ? json_string(sodium_bin2hex(text, 2 * size + 1, (const uint8_t *)data, size))
                : NULL;
}

/* In hexadecimal, since neither a manifest nor a path need be UTF-8. */
int operation_transients(struct order *order) {
    json_t *files = json_array();
    struct cluster *cluster;

    list_for_each (cluster, &order->api->registry->clusters, node) {
        const struct signed_file *file = &cluster->charter->file;

        if (cluster_is_live(cluster) && !cluster->charter->applied)
            files = json_with_item(files, json_pack("{so so so}", "path",
                                                    hex(file->path, strlen(file->path)), "text",
                                                    hex(file->text, file->text_size), "signature",
                                                    hex(file->signature, file->signature_size)));
    }
    return order_answer(order, files);
}
