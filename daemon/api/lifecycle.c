/* The operations that begin and end things: create, revoke and reset. */
#include "api/operations.h"

#include <string.h>

#include "control/enclosure.h"
#include "loop/log.h"
#include "manifest/signature.h"
#include "registry/revoke.h"

struct formation {
    const struct signed_file *file; /* of a transient cluster */
    struct charter *charter;        /* or else this, which is taken */
    bool from_operator;
    uint64_t creator_role;
    bool restore;
};

static int obtain_charter(struct api *api, const struct formation *formation,
                          struct charter **ret) {
    CLEANUP(charter_freep) struct charter *charter = formation->charter;

    if (!charter) {
        int r = charter_new(formation->file, formation->from_operator, api->trust_dir, &charter);
        if (r >= 0)
            r = applied_check_transient(api->applied, charter->manifest);
        if (r < 0)
            return r;
    }

    *ret = TAKE(charter);
    return 0;
}

/* Finds out all that can be wrong, and changes nothing. */
static int prepare(struct api *api, const struct formation *formation, struct cluster **ret) {
    CLEANUP(cluster_retirep) struct cluster *cluster = NULL;
    struct charter *charter;

    int r = obtain_charter(api, formation, &charter);
    if (r >= 0)
        r = cluster_new(api->registry, charter, formation->restore, &cluster);
    if (r >= 0)
        r = supervisor_prepare(api->supervisor, cluster);
    if (r < 0)
        return r;

    cluster->creator_role = formation->creator_role;
    *ret = TAKE(cluster);
    return 0;
}

/* Takes the cluster in any case. `by` may be NULL. */
static int launch(struct cluster *cluster, json_t *by) {
    json_t *creation = json_pack(
        "{so sI ss sO?}", "manifest_sha256", cluster_digest_to_json(cluster), "serial",
        (json_int_t)cluster->manifest->serial, "key_id", cluster->charter->key_id, "by", by);

    int r = registry_publish(cluster->registry, cluster, creation);
    if (r < 0)
        cluster_retire(cluster);
    else
        supervisor_start(cluster);
    return r;
}

/* An adopted cluster is never ended for a file's sake. Only a revoked one makes way for another. */
static bool is_adopted(struct api *api, const struct signed_file *file) {
    CLEANUP(charter_freep) struct charter *charter = NULL;

    if (list_empty(&api->registry->clusters) ||
        charter_new(file, true, api->trust_dir, &charter) < 0)
        return false;

    const struct cluster *present = registry_find(api->registry, charter->manifest->name);
    if (!present ||
        memcmp(present->manifest->digest, charter->manifest->digest, MANIFEST_DIGEST_SIZE) == 0)
        return present != NULL;
    if (present->state == CLUSTER_REVOKED)
        return false;

    log_line("%s runs on with the manifest that it was formed from, not with %s; to change that, "
             "`clusterctl revoke` it and create it again",
             present->name, file->path);
    return true;
}

static int prepare_file(struct api *api, const char *path, struct cluster **clusters,
                        size_t index) {
    CLEANUP(signed_file_deinit) struct signed_file file = {0};
    struct formation formation = {.file = &file, .from_operator = true, .restore = true};

    int r = signed_file_read(path, &file);
    if (r >= 0 && is_adopted(api, &file))
        return 0;
    if (r >= 0)
        r = prepare(api, &formation, &clusters[index]);

    for (size_t i = 0; r >= 0 && i < index; i++)
        if (clusters[i] && strcmp(clusters[i]->name, clusters[index]->name) == 0)
            r = error_set(-EEXIST, "%s and %s both describe a cluster named %s; leave one out",
                          clusters[i]->charter->file.path, path, clusters[i]->name);
    return r;
}

/* One bad manifest keeps all of them from starting. */
int create_at_start(struct api *api, const char *const *paths, size_t n_paths) {
    CLEANUP(freep) struct cluster **clusters = calloc(n_paths + 1, sizeof(struct cluster *));
    int r = 0;

    if (!clusters)
        return error_no_memory();

    for (size_t i = 0; r >= 0 && i < n_paths; i++)
        r = prepare_file(api, paths[i], clusters, i);
    for (size_t i = 0; i < n_paths; i++) {
        if (r >= 0 && clusters[i])
            r = launch(clusters[i], NULL);
        else
            cluster_retire(clusters[i]);
    }
    return r;
}

int create_applied(struct api *api, struct charter *charter, struct cluster **ret) {
    int r = prepare(api, &(struct formation){.charter = charter, .restore = true}, ret);

    return r < 0 ? r : launch(*ret, NULL);
}

static int answer_with_formed(struct order *order, const struct cluster *cluster) {
    if (!cluster_is_live(cluster))
        return error_set(-EKEYREVOKED, "%s was revoked before it became active: %s", cluster->name,
                         cluster->reason);
    return order_answer(order, report_status(cluster));
}

static void on_formed(struct waiter *waiter, void *cluster) {
    struct order *order = container_of(waiter, struct order, waiter);

    order->done(order, answer_with_formed(order, cluster));
}

static int form_to_order(struct order *order, const struct formation *formation) {
    json_auto_t *by = order_by(order);
    struct cluster *cluster;

    int r = prepare(order->api, formation, &cluster);
    if (r >= 0)
        r = launch(cluster, by);
    if (r < 0)
        return caller_deny(order->caller, order->api->registry, order->request->operation,
                           order->request->cluster, "", r);

    if (!order->request->wait || cluster->state != CLUSTER_FORMING)
        return answer_with_formed(order, cluster);

    order->waiter.wake = on_formed;
    list_append(&cluster->waiters, &order->waiter.node);
    return ORDER_PENDING;
}

int operation_create(struct order *order) {
    CLEANUP(signed_file_deinit) struct signed_file file = {.path = strdup(order->request->text)};
    const struct member *creator = order->standing.member;

    if (!file.path)
        return error_no_memory();
    if (order->n_enclosures != 2)
        return error_set(-EBADMSG, "\"create\" needs a manifest and its signature enclosed");

    int r = enclosure_read(order->enclosures[0], MANIFEST_SIZE_MAX, &file.text, &file.text_size);
    if (r >= 0)
        r = enclosure_read(order->enclosures[1], SIGNATURE_SIZE_MAX, &file.signature,
                           &file.signature_size);
    if (r >= 0)
        r = order_check_creation(order, &file);
    if (r < 0)
        return r;

    return form_to_order(order, &(struct formation){
                                    .file = &file,
                                    .from_operator = order->standing.is_operator,
                                    .creator_role = creator ? member_role(creator)->id : 0,
                                });
}

static void emit_reset(struct order *order) {
    cluster_emit(order->cluster, EVENT_RESET,
                 json_pack("{ss? so}", "role", order->role ? order->role->spec->role : NULL, "by",
                           order_by(order)));
}

/* States only move forward, so a revoked cluster comes back as the next generation. */
static int form_again(struct order *order) {
    struct cluster *former = cluster_ref(order->cluster);
    struct formation formation = {
        .file = &former->charter->file,
        .from_operator = former->charter->from_operator,
        .creator_role = former->creator_role,
    };

    int r = former->charter->applied ? applied_charter(order->api, former->name, &formation.charter)
                                     : 0;
    if (r >= 0)
        r = form_to_order(order, &formation);
    if (list_empty(&former->node))
        emit_reset(order);
    cluster_unref(former);
    return r;
}

static bool involves(const struct route *route, const struct role *role) {
    return route->roles[SIDE_HOST] == role || route->roles[SIDE_GUEST] == role;
}

/* A new generation starts with nothing revoked, which is more than one role's reset asks for. */
static int check_nothing_else_is_revoked(const struct cluster *cluster, const struct role *named) {
    cluster_for_any_role (role, cluster) {
        bool revoked = role != named && role->revoked;

        for (size_t i = 0; i < role->n_routes + role->n_former_routes; i++)
            revoked |= role->routes[i]->revoked && !involves(role->routes[i], named);
        if (revoked)
            return error_set(-EKEYREVOKED,
                             "forming %s anew would also lift a revoke on %s; if you mean that, "
                             "run `clusterctl reset %s` with no role",
                             cluster->name, role->spec->role, cluster->name);
    }
    return 0;
}

int operation_reset(struct order *order) {
    struct cluster *cluster = order->cluster;

    if (cluster->state == CLUSTER_REVOKED) {
        int r = order->role ? check_nothing_else_is_revoked(cluster, order->role) : 0;

        return r < 0 ? r : form_again(order);
    }
    if (!list_empty(&cluster->revokes))
        return error_set(-EBUSY, "a revoke in %s is still under way; try again when it has ended",
                         cluster->name);

    emit_reset(order);
    cluster_for_any_role (role, cluster) {
        bool was_revoked = role->revoked;

        if (order->role && role != order->role)
            continue;
        revoke_reset(role);
        if (role->spec->exec)
            supervisor_reset(role, was_revoked);
    }
    return order_answer(order, report_status(cluster));
}

static int find_target(const struct order *order, struct revoke_target *target) {
    const struct control_request *request = order->request;
    struct role *guest;

    *target = (struct revoke_target){.cluster = order->cluster};
    if (request->guest[0] == '\0') {
        target->role = order->role;
        return 0;
    }

    int r = lookup_role(order->cluster, request->guest, &guest);
    if (r < 0)
        return r;

    target->route = order->role ? cluster_find_route(order->role, guest) : NULL;
    if (!target->route)
        return error_set(-ENOENT,
                         "%s declares no channel with the host %s and the guest %s; see "
                         "`clusterctl status %s`",
                         request->cluster, request->role, request->guest, request->cluster);
    return 0;
}

static void on_revoked(struct waiter *waiter, void *outcome) {
    struct order *order = container_of(waiter, struct order, waiter);

    order->done(order, order_answer(order, json_incref(outcome)));
}

int operation_revoke(struct order *order) {
    const struct control_request *request = order->request;
    struct revoke_target target;

    int r = find_target(order, &target);
    if (r < 0)
        return r;
    if (order->cluster->state == CLUSTER_REVOKED) {
        revoke_make_stick(&target);
        return order_answer(order, revoke_outcome(order->cluster));
    }

    order->waiter.wake = on_revoked;
    r = revoke_start(&target, request->text[0] != '\0' ? request->text : "on request",
                     order_by(order), request->wait ? &order->waiter : NULL);
    if (r < 0)
        return r;
    return request->wait ? ORDER_PENDING : 0;
}
