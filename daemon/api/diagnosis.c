/* The operations for finding out what is wrong: crashes, logs and doctor. */
#include "api/operations.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "loop/notice.h"
#include "manifest/schema.h"
#include "supervisor/filter.h"
#include "supervisor/landlock.h"
#include "supervisor/recipe.h"

#define CRASHES_SHOWN_MAX 1000

/* They are the crash events, of every generation, with the crash's kind in place of the event's. */
int operation_crashes(struct order *order) {
    json_t *crashes = audit_select(&order->api->registry->audit, AUDIT_CRASHES,
                                   order->cluster->name, CRASHES_SHOWN_MAX);
    json_t *crash;
    size_t i;

    json_array_foreach (crashes, i, crash) {
        json_object_set(crash, "kind", json_object_get(crash, "crash"));
        json_object_del(crash, "crash");
    }
    return order_answer(order, crashes);
}

int operation_logs(struct order *order) {
    const struct role *role = order->role;
    char label[RECIPE_LABEL_SIZE];

    if (!role)
        return error_set(-EINVAL, "output is kept by role; name one");
    if (!role->spec->exec)
        return error_set(-ENODATA,
                         "%s joins from outside, so clusterd has none of its output; look where "
                         "it was started",
                         role->spec->role);

    json_t *place =
        output_locate(&order->api->supervisor->machine->output, recipe_label(role, label));
    bool is_foreign = !uid_is_operator(order->caller->identity.uid);
    return order_answer(order, json_with_key(place, "foreign", json_boolean(is_foreign)));
}

/* `obstacle` is NULL for one that is in use. */
static json_t *add_feature(json_t *features, const char *name, const char *obstacle,
                           const char *loss) {
    return json_with_item(
        features, json_pack("{ss sb so ss}", "name", name, "in_use", !obstacle, "reason",
                            obstacle ? audit_text(obstacle) : json_null(), "without", loss));
}

static json_t *add_cgroups(json_t *features, const struct cgroups *cgroups) {
    const char *no_memory =
        cgroups->root ? "the memory controller is not delegated; delegate it" : "it needs cgroups";

    features = add_feature(features, "cgroups", cgroups->root ? NULL : cgroups->obstacle,
                           "what a member forks is found by a subreaper, which a hostile member "
                           "can outrun");
    return add_feature(features, "memory-cgroup", cgroups->has_memory ? NULL : no_memory,
                       "`limits.memory` is refused, and a kill for want of memory is recorded as "
                       "killed");
}

static json_t *add_sandbox(json_t *features) {
    int r = filter_probe();
    features = add_feature(features, "seccomp", r < 0 ? cluster_strerror(r) : NULL,
                           "`sandbox` is refused");

    int version = landlock_probe();
    features = add_feature(features, "landlock", version < 0 ? cluster_strerror(version) : NULL,
                           "`sandbox` is refused");
    return add_feature(features, "landlock-signals",
                       version < LANDLOCK_VERSION_SIGNALS ? "it needs Linux 6.12 or later" : NULL,
                       "a sandboxed member can signal other processes of its user");
}

static json_t *add_service(json_t *features, const struct api *api) {
    features = add_feature(features, "systemd", notice_obstacle(),
                           "nothing starts clusterd again after a crash");
    features = add_feature(features, "systemd-watchdog",
                           notice_watchdog_ns() > 0 ? NULL : "it needs a service with WatchdogSec=",
                           "nothing notices if clusterd hangs");
    features =
        add_feature(features, "socket-activation",
                    listener_is_activated(&api->listener) ? NULL : "it needs clusterd.socket",
                    "clients are refused while clusterd is down");
    return add_feature(features, "dbus", bus_obstacle(api->bus),
                       "clusterd is reached only through its control socket");
}

static json_t *describe_features(const struct api *api) {
    const struct machine *machine = api->supervisor->machine;
    bool on_uring = strcmp(reactor_backend(api->registry->reactor), "io_uring") == 0;
    json_t *features = json_array();

    features = add_feature(features, "root", geteuid() == 0 ? NULL : "clusterd runs as a user",
                           "every member runs as clusterd's user, and another `user` is refused");
    features =
        add_feature(features, "io_uring", on_uring ? NULL : "the kernel or a sandbox refuses it",
                    "clusterd waits with epoll, and members notice no difference");
    features = add_cgroups(features, &machine->cgroups);
    features = add_feature(features, "bpf", machine->faults.link ? NULL : machine->faults.obstacle,
                           "crash records have no object or offset, and every SIGSEGV is a "
                           "page-fault");
    features = add_sandbox(features);
    features = add_service(features, api);
    return add_feature(
        features, "journal",
        machine->output.journal[0] != '\0'
            ? NULL
            : "clusterd's own stderr does not go there; run it as a systemd service",
        "members' output goes to files, which keep the last 1 to 2 MiB of each role");
}

static bool has_own_user(const struct manifest_member *spec) {
    CLEANUP(account_deinit) struct account account = {0};

    return spec->user && account_find(spec->user, &account) >= 0 && !uid_is_operator(account.uid);
}

static json_t *describe_unconfined(const struct registry *registry) {
    json_t *members = json_array();
    struct cluster *cluster;

    list_for_each (cluster, &registry->clusters, node)
        cluster_for_each_role (role, cluster)
            if (role_is_open(role) && role->spec->exec && !role->spec->sandbox.enabled &&
                !has_own_user(role->spec))
                members = json_with_item(members, json_pack("{ss ss}", "cluster", cluster->name,
                                                            "role", role->spec->role));
    return members;
}

int operation_doctor(struct order *order) {
    const struct api *api = order->api;

    return order_answer(order, json_pack("{so so so}", "features", describe_features(api),
                                         "unconfined", describe_unconfined(api->registry),
                                         "policies", authority_to_json(api->authority)));
}
