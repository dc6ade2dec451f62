#include "plan.h"

#include "base/error.h"
#include "fitness.h"
#include "manifest/diff.h"
#include "manifest/schema.h"

/* One resource, as it is applied and as it is wanted. */
struct pair {
    const char *name;
    json_t *entry;                 /* NULL if it is not applied */
    struct resource applied;       /* all zeros also if the catalog has lost it */
    const struct resource *wanted; /* or NULL */
};

static const char *verdict(const struct pair *pair, bool same_meaning) {
    if (!pair->entry)
        return "add";
    if (!pair->wanted)
        return "remove";
    if (!same_meaning)
        return "update";

    json_auto_t *before = json_copy(pair->entry);
    json_auto_t *after = json_copy(pair->wanted->entry);
    json_object_del(before, "restored");
    json_object_del(after, "restored");
    return json_equal(before, after) ? "none" : "restate";
}

static bool same_at(const struct pair *pair, const char *key) {
    return json_equal(json_object_get(pair->entry, key), json_object_get(pair->wanted->entry, key));
}

/* With `blind`, what was there before is unknown, so any member may have to restart. */
static json_t *describe_members(const struct manifest_diff *diff, bool blind) {
    json_t *members = json_array();

    for (const struct role_diff *role = diff->roles; role < diff->roles + diff->n_roles; role++)
        members =
            json_with_item(members, json_pack("{ss ss sO}", "role", role->role, "change",
                                              change_name(blind ? CHANGE_RESTART : role->change),
                                              "keys", role->keys));
    return members;
}

static json_t *describe_channels(const struct manifest_diff *diff) {
    json_t *channels = json_array();

    for (size_t i = 0; i < diff->n_channels; i++) {
        const struct channel_diff *channel = &diff->channels[i];

        channels = json_with_item(channels, json_pack("{ss ss ss}", "host", channel->host, "guest",
                                                      channel->guest, "change",
                                                      change_name(channel->change)));
    }
    return channels;
}

static json_t *describe_cluster(const struct pair *pair) {
    CLEANUP(manifest_diff_deinit) struct manifest_diff diff = {0};
    const struct manifest *before = pair->applied.manifest;
    const struct manifest *after = pair->wanted ? pair->wanted->manifest : NULL;

    if (after && same_at(pair, "document") && same_at(pair, "programs"))
        before = after;
    if (manifest_diff(before, after, &diff) < 0)
        return NULL;

    return json_pack("{ss ss sO so so}", "name", pair->name, "change",
                     verdict(pair, manifest_diff_is_empty(&diff)), "keys", diff.keys, "members",
                     describe_members(&diff, pair->entry && !before), "channels",
                     describe_channels(&diff));
}

static json_t *meaning_of(const struct policy *policy) {
    json_t *meaning = policy ? policy_to_json(policy) : NULL;

    json_object_del(meaning, "serial");
    return meaning;
}

static json_t *describe_policy(const struct pair *pair) {
    json_auto_t *before = meaning_of(pair->applied.policy);
    json_auto_t *after = meaning_of(pair->wanted ? pair->wanted->policy : NULL);
    const json_t *entry = pair->wanted ? pair->wanted->entry : pair->entry;
    bool same = pair->wanted && same_at(pair, "applies_to") &&
                (same_at(pair, "document") || json_equal(before, after));

    return json_pack("{ss ss sO?}", "name", pair->name, "change", verdict(pair, same), "applies_to",
                     json_object_get(entry, "applies_to"));
}

/* A key that is no longer trusted does not change what the applied document meant. */
static json_t *describe(const struct store *store, const struct revision *wanted,
                        enum resource_kind kind, const char *name) {
    struct pair pair = {
        .name = name,
        .entry = json_object_get(revision_entries(state_applied(store->state), kind), name),
        .wanted = revision_find(wanted, kind, name),
    };

    if (pair.entry &&
        resource_load(&pair.applied, store->catalog, NULL, kind, name, pair.entry) < 0)
        resource_deinit(&pair.applied);

    json_t *description =
        kind == RESOURCE_CLUSTER ? describe_cluster(&pair) : describe_policy(&pair);
    resource_deinit(&pair.applied);
    return description;
}

static json_t *describe_all(const struct store *store, const struct revision *wanted,
                            enum resource_kind kind) {
    json_t *all = json_array();
    const char *name;
    json_t *entry;

    revision_for_each (resource, wanted)
        if (resource->kind == kind)
            all = json_with_item(all, describe(store, wanted, kind, resource->name));
    json_object_foreach (revision_entries(state_applied(store->state), kind), name, entry)
        if (!revision_find(wanted, kind, name))
            all = json_with_item(all, describe(store, wanted, kind, name));
    return all;
}

static json_t *find_unconfined(const struct revision *wanted) {
    json_t *members = json_array();

    revision_for_each (resource, wanted)
        for (size_t i = 0; resource->manifest && i < resource->manifest->n_members; i++)
            if (fitness_is_unconfined(&resource->manifest->members[i]))
                members =
                    json_with_item(members, json_pack("{ss ss}", "cluster", resource->name, "role",
                                                      resource->manifest->members[i].role));
    return members;
}

/* These are allowed, as a policy may be meant for a cluster that somebody creates later. */
static json_t *find_loose_bindings(const struct revision *wanted) {
    json_t *bindings = json_array();

    revision_for_each (resource, wanted) {
        for (size_t i = 0; resource->policy && i < resource->policy->applies_to.n_clusters; i++) {
            const char *cluster = resource->policy->applies_to.clusters[i];

            if (!revision_find(wanted, RESOURCE_CLUSTER, cluster))
                bindings = json_with_item(
                    bindings, json_pack("{ss ss}", "policy", resource->name, "cluster", cluster));
        }
    }
    return bindings;
}

int plan_make(const struct store *store, const struct revision *wanted, json_t **ret) {
    int r = fitness_check_clusters(wanted, store->catalog);
    if (r < 0)
        return r;

    *ret = json_pack("{sI so so so so}", "revision",
                     (json_int_t)revision_number(state_applied(store->state)), "clusters",
                     describe_all(store, wanted, RESOURCE_CLUSTER), "policies",
                     describe_all(store, wanted, RESOURCE_POLICY), "unconfined",
                     find_unconfined(wanted), "loose_bindings", find_loose_bindings(wanted));
    return *ret ? 0 : error_no_memory();
}
