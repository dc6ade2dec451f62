#include "api/rehearsal.h"

#include <string.h>

#include "api/amend.h"
#include "registry/account.h"
#include "registry/ledger.h"
#include "state/refusal.h"

int rehearsal_charter(const struct api *api, const struct resource *resource,
                      struct charter **ret) {
    CLEANUP(charter_freep) struct charter *charter = NULL;

    int r = charter_new(&resource->file, true, api->trust_dir, &charter);
    if (r >= 0)
        r = charter_apply(charter, json_object_get(resource->entry, "programs"));
    if (r < 0)
        return r;

    *ret = TAKE(charter);
    return 0;
}

static int try_roles(struct api *api, const struct charter *charter) {
    int r = supervisor_rehearse(api->supervisor, api->registry, charter);
    uid_t uid;

    for (size_t i = 0; r >= 0 && i < charter->manifest->n_members; i++)
        r = account_find_principal(&charter->manifest->members[i], &uid);
    return r;
}

/* The state knows the serials that were applied, and the ledger also those of transient clusters.
 */
static int check_ledger(const struct api *api, const struct resource *resource) {
    json_auto_t *entry = NULL;

    int r = ledger_load(api->registry->runtime, resource->name, &entry);
    if (r < 0)
        return refusal(CLUSTER_UNSTARTABLE, r, "%s", cluster_strerror(r));
    if (json_is_true(json_object_get(resource->entry, "restored")))
        return 0;

    r = ledger_check_serial(entry, resource->manifest);
    return r < 0 ? refusal(SERIAL_STALE, r, "%s", cluster_strerror(r)) : 0;
}

static bool is_served(const struct cluster *cluster, const struct resource *resource) {
    const struct charter *charter = cluster->charter;

    return charter->applied && !charter->withdrawn &&
           strcmp(charter->file.path, resource->file.path) == 0 &&
           json_equal(charter->programs, json_object_get(resource->entry, "programs"));
}

static int rehearse_cluster(struct api *api, const struct resource *resource,
                            bool spare_transients) {
    struct cluster *present = registry_find(api->registry, resource->name);
    CLEANUP(charter_freep) struct charter *charter = NULL;

    if (present && is_served(present, resource))
        return 0;

    int r = rehearsal_charter(api, resource, &charter);
    if (r >= 0)
        r = check_ledger(api, resource);
    if (r < 0)
        return r;

    if (spare_transients && present && cluster_is_live(present) && !present->charter->applied &&
        !amend_can_take_over(present, charter))
        return refusal(CLUSTER_TRANSIENT, -EEXIST,
                       "another cluster named %s runs, and was not applied; first adopt it with "
                       "`clusterctl import`, or end it with `clusterctl revoke %s`",
                       resource->name, resource->name);

    r = try_roles(api, charter);
    if (r >= 0 && present && cluster_is_live(present))
        r = cluster_make_room(present, charter->manifest);
    if (r < 0)
        return refusal(CLUSTER_UNSTARTABLE, r,
                       "%s: %s; a corrected manifest needs `clusterctl apply DIR`", resource->name,
                       cluster_strerror(r));
    return 0;
}

int rehearse(struct api *api, const struct revision *revision, bool spare_transients) {
    int r = 0;

    revision_for_each (resource, revision)
        if (r >= 0 && resource->kind == RESOURCE_CLUSTER)
            r = rehearse_cluster(api, resource, spare_transients);
    return r;
}
