#include "api/order.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "api/operations.h"
#include "api/sight.h"
#include "base/fd.h"
#include "manifest/text.h"

static const struct operation {
    const char *name;
    enum right right;
    bool about_cluster;
    int (*run)(struct order *order);
} operations[] = {
    {"create", RIGHT_CREATE, false, operation_create},
    {"reset", RIGHT_CONTROL, true, operation_reset},
    {"start", RIGHT_CONTROL, true, operation_start},
    {"stop", RIGHT_CONTROL, true, operation_stop},
    {"restart", RIGHT_CONTROL, true, operation_restart},
    {"watchdog", RIGHT_RECORD, true, operation_watchdog},
    {"revoke", RIGHT_REVOKE, true, operation_revoke},
    {"list", RIGHT_SURVEY, false, operation_list},
    {"events", RIGHT_SURVEY, false, operation_events},
    {"metrics", RIGHT_SURVEY, false, operation_metrics},
    {"status", RIGHT_READ, true, operation_status},
    {"crashes", RIGHT_CRASHES, true, operation_crashes},
    {"logs", RIGHT_LOGS, true, operation_logs},
    {"output", RIGHT_LOGS, true, operation_output},
    {"doctor", RIGHT_DIAGNOSE, false, operation_doctor},
    {"rehearse", RIGHT_OVERSEE, false, operation_rehearse},
    {"apply", RIGHT_OVERSEE, false, operation_apply},
    {"transients", RIGHT_OVERSEE, false, operation_transients},
    {"reexec", RIGHT_OVERSEE, false, operation_reexec},
    {"record", RIGHT_RECORD, true, operation_record},
    {"key", RIGHT_RECORD, true, operation_key},
};

void order_init(struct order *order, struct api *api, const struct caller *caller,
                void (*done)(struct order *order, int error)) {
    *order = (struct order){.api = api, .caller = caller, .done = done, .result_fd = -1};
    list_init(&order->waiter.node);
    list_init(&order->permit);
}

void order_clear(struct order *order) {
    list_remove(&order->waiter.node);
    list_remove(&order->permit);
    json_decref(TAKE(order->result));
    fd_close(&order->result_fd);
}

bool order_is_pending(const struct order *order) {
    return !list_empty(&order->waiter.node);
}

int order_answer(struct order *order, json_t *result) {
    order->result = sight_redact(order, result);
    return order->result ? 0 : error_no_memory();
}

int order_answer_fd(struct order *order, int fd) {
    if (fd < 0)
        return fd;

    order->result_fd = fd;
    return 0;
}

json_t *order_by(const struct order *order) {
    return caller_to_json(order->caller, order->standing.member);
}

int check_generation(const struct cluster *cluster, uint64_t generation) {
    if (generation != 0 && generation != cluster->generation)
        return error_set(
            -ESTALE, "%s is in generation %" PRIu64 ", not %" PRIu64 "; see `clusterctl status %s`",
            cluster->name, cluster->generation, generation, cluster->name);
    return 0;
}

int lookup_cluster(const struct registry *registry, const char *name, struct cluster **ret) {
    struct suggestion suggestion = {.word = name};
    struct cluster *cluster = registry_find(registry, name);

    if (cluster) {
        *ret = cluster;
        return 0;
    }

    list_for_each (cluster, &registry->clusters, node)
        suggestion_offer(&suggestion, cluster->name);
    if (suggestion_likely(&suggestion))
        return error_set(-ENOENT, "there is no cluster named \"%s\"; did you mean %s?", name,
                         suggestion.nearest);
    return error_set(-ENOENT, "there is no cluster named \"%s\"; see `clusterctl list`", name);
}

int lookup_role(const struct cluster *cluster, const char *name, struct role **ret) {
    struct suggestion suggestion = {.word = name};
    struct role *found = cluster_find_role(cluster, name);

    if (found) {
        *ret = found;
        return 0;
    }

    cluster_for_each_role (role, cluster)
        suggestion_offer(&suggestion, role->spec->role);
    if (suggestion_likely(&suggestion))
        return error_set(-ENOENT, "%s has no role named \"%s\"; did you mean %s?", cluster->name,
                         name, suggestion.nearest);
    return error_set(-ENOENT, "%s has no role named \"%s\"; see `clusterctl status %s`",
                     cluster->name, name, cluster->name);
}

int refuse_for_want_of(const struct standing *standing, const struct caller *caller,
                       const char *operation) {
    if (standing->member)
        return error_set(-EACCES,
                         "permission denied: a member has only the rights of its role, and %s of "
                         "%s has none to \"%s\" here; see `caps` in its manifest",
                         member_role_name(standing->member), standing->member->cluster->name,
                         operation);
    if (standing->by_policy)
        return error_set(-EACCES,
                         "permission denied: no policy allows uid %u or its groups to \"%s\" here; "
                         "ask an operator for a rule that does",
                         caller->identity.uid, operation);
    if (uid_is_operator(caller->identity.uid))
        return error_set(-EACCES,
                         "permission denied: a process that clusterd started has no right to "
                         "\"%s\" once its membership has ended; ask an operator",
                         operation);
    return error_set(-EACCES,
                     "permission denied: uid %u has no right to \"%s\"; run it as root or as the "
                     "user that runs clusterd, or ask for a policy that allows it",
                     caller->identity.uid, operation);
}

static const struct operation *find_operation(const char *name) {
    for (size_t i = 0; i < ARRAY_SIZE(operations); i++)
        if (strcmp(operations[i].name, name) == 0)
            return &operations[i];
    return NULL;
}

/* A suggestion would name a cluster that the caller may have no right to know of. */
static int lookup_permitted(const struct standing *standing, const struct registry *registry,
                            const char *name, struct cluster **ret) {
    if (!standing->is_operator && !registry_find(registry, name))
        return error_set(-ENOENT, "there is no cluster named \"%s\"; see `clusterctl list`", name);
    return lookup_cluster(registry, name, ret);
}

static int resolve(struct order *order) {
    const struct control_request *request = order->request;
    struct registry *registry = order->api->registry;

    int r = lookup_permitted(&order->standing, registry, request->cluster, &order->cluster);
    if (r < 0)
        return r;

    r = check_generation(order->cluster, request->generation);
    if (r < 0)
        return caller_deny(order->caller, registry, request->operation, request->cluster,
                           request->role, r);
    return request->role[0] != '\0' ? lookup_role(order->cluster, request->role, &order->role) : 0;
}

int order_run(struct order *order, const struct control_request *request, const int *enclosures,
              size_t n_enclosures) {
    struct registry *registry = order->api->registry;

    const struct operation *operation = find_operation(request->operation);
    if (!operation)
        return error_set(-EOPNOTSUPP,
                         "this clusterd has no operation \"%s\"; upgrade it, and run "
                         "`clusterctl daemon-reexec`",
                         request->operation);

    order->request = request;
    order->enclosures = enclosures;
    order->n_enclosures = n_enclosures;
    order->cluster = operation->about_cluster ? registry_find(registry, request->cluster) : NULL;
    order->role = NULL;
    order->operation = operation;
    list_remove(&order->permit);
    snprintf(order->subject, sizeof(order->subject), "%s",
             order->cluster ? order->cluster->name : "");
    order->standing = operation->about_cluster
                          ? caller_assess_name(order->caller, registry, request->cluster)
                          : caller_assess(order->caller, registry, NULL);

    if (!(order->standing.rights & operation->right))
        return caller_deny(order->caller, registry, operation->name, request->cluster,
                           request->role,
                           refuse_for_want_of(&order->standing, order->caller, operation->name));

    int r = operation->about_cluster ? resolve(order) : 0;
    if (r >= 0)
        r = operation->run(order);
    if (r == ORDER_PENDING && order->standing.by_policy && order_is_pending(order))
        list_append(&order->api->permitted_orders, &order->permit);
    return r;
}

static struct standing assess_subject(const struct order *order) {
    const struct registry *registry = order->api->registry;

    return order->subject[0] != '\0' ? caller_assess_name(order->caller, registry, order->subject)
                                     : caller_assess(order->caller, registry, NULL);
}

static int deny_subject(const struct order *order, const struct standing *standing) {
    const char *operation = order->operation->name;

    return caller_deny(order->caller, order->api->registry, operation, order->subject, "",
                       refuse_for_want_of(standing, order->caller, operation));
}

void order_review(struct order *order) {
    struct standing standing = assess_subject(order);

    if (!order_is_pending(order) || standing.rights & order->operation->right)
        return;

    /* First, since a denial is an event, and that may be what it waits for. */
    order_clear(order);
    order->done(order, deny_subject(order, &standing));
}

/* Comes before all else, so that a refusal says nothing about what runs under that name. */
int order_check_creation(struct order *order, const struct signed_file *file) {
    CLEANUP(charter_freep) struct charter *charter = NULL;

    if (!order->standing.by_policy)
        return 0;

    int r = charter_new(file, false, order->api->trust_dir, &charter);
    if (r < 0)
        return caller_deny(order->caller, order->api->registry, order->operation->name, "", "", r);

    snprintf(order->subject, sizeof(order->subject), "%s", charter->manifest->name);
    struct standing standing = assess_subject(order);
    return standing.rights & RIGHT_CREATE ? 0 : deny_subject(order, &standing);
}

/* Those that have ended count too, for as long as their channels stay mapped. */
static int check_visits(const struct cluster *cluster, uid_t uid) {
    struct member *member;
    size_t count = 0;

    list_for_each (member, &cluster->members, node)
        count += !member->seat && !member->sponsor && member->identity.uid == uid;
    if (count >= QUOTA_USER_VISITS)
        return error_set(-EDQUOT, "uid %u has %d calls to %s open, which is the limit; end some",
                         uid, QUOTA_USER_VISITS, cluster->name);
    return 0;
}

int order_check_call(const struct caller *caller, struct registry *registry,
                     const struct control_join *join, struct role **ret,
                     struct member **ret_sponsor) {
    struct standing standing = caller_assess_name(caller, registry, join->cluster);
    struct cluster *cluster;

    if (!(standing.rights & RIGHT_CALL))
        return caller_deny(caller, registry, "call", join->cluster, join->role,
                           refuse_for_want_of(&standing, caller, "call"));

    int r = lookup_permitted(&standing, registry, join->cluster, &cluster);
    if (r >= 0 && standing.by_policy)
        r = check_visits(cluster, caller->identity.uid);
    if (r < 0)
        return r;

    *ret_sponsor = standing.sponsor;
    return lookup_role(cluster, join->role, ret);
}
