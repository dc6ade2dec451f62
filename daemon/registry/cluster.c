#include "registry/cluster.h"

#include <assert.h>
#include <string.h>

#include "registry/account.h"
#include "registry/channel.h"
#include "registry/gate.h"
#include "registry/grant.h"
#include "registry/layout.h"
#include "registry/ledger.h"
#include "registry/member.h"
#include "registry/notes.h"
#include "registry/revoke.h"

static const struct {
    const char *name;
    unsigned successors;
} states[] = {
    [CLUSTER_FORMING] = {"forming", 1 << CLUSTER_ACTIVE | 1 << CLUSTER_REVOKING},
    [CLUSTER_ACTIVE] = {"active", 1 << CLUSTER_REVOKING},
    [CLUSTER_REVOKING] = {"revoking", 1 << CLUSTER_REVOKED},
    [CLUSTER_REVOKED] = {"revoked", 0},
};

const char *cluster_state_name(enum cluster_state state) {
    return states[state].name;
}

void cluster_set_state(struct cluster *cluster, enum cluster_state state) {
    assert(states[cluster->state].successors & 1U << state);

    cluster->state = state;
    cluster_note(cluster);
}

static int find_principals(struct cluster *cluster) {
    int r = 0;

    cluster_for_each_role (role, cluster)
        if (r >= 0)
            r = account_find_principal(role->spec, &role->principal_uid);
    return r;
}

/* With every seat filled; or else with those that are spawned, and one of each other role. */
static size_t count_seats(const struct manifest_member *spec, bool all) {
    return all || spec->exec ? spec->instances : 1;
}

static size_t count_channels(const struct manifest *manifest, bool all) {
    size_t count = 0;

    for (size_t i = 0; i < manifest->n_channels; i++)
        count += count_seats(&manifest->members[manifest->channels[i].host], all) *
                 count_seats(&manifest->members[manifest->channels[i].guest], all);
    return count;
}

static size_t count_members(const struct manifest *manifest) {
    size_t count = 0;

    for (size_t i = 0; i < manifest->n_members; i++)
        count += count_seats(&manifest->members[i], false);
    return count;
}

/* Twice over, since a restart's new channels come before its old ones are let go. */
static size_t count_words(const struct manifest *manifest) {
    return 2 * count_channels(manifest, true) + GRANT_UNDECLARED_MAX +
           GRANT_LINGERING_MAX * manifest->n_members;
}

static size_t excess(size_t wanted, size_t present) {
    return wanted - min_u64(wanted, present);
}

static int check_room(const struct registry *registry, const struct manifest *manifest,
                      const struct manifest *present) {
    size_t n_channels = excess(count_channels(manifest, false), count_channels(present, false));
    size_t n_members = excess(count_members(manifest), count_members(present));

    int r = n_channels + n_members == 0
                ? 0
                : grant_check_room(registry, n_channels, n_members * MEMBER_DESCRIPTORS);
    if (r < 0)
        return error_set(r, "no room for %s: %s", manifest->name, cluster_strerror(r));
    return 0;
}

int cluster_make_room(struct cluster *cluster, const struct manifest *manifest) {
    int r = check_room(cluster->registry, manifest, cluster->manifest);

    return r < 0 ? r : page_reserve(&cluster->page, count_words(manifest));
}

static int cluster_setup(struct cluster *cluster, bool restore) {
    const struct registry *registry = cluster->registry;
    json_auto_t *entry = NULL;

    int r = ledger_load(registry->runtime, cluster->name, &entry);
    if (r >= 0)
        r = ledger_check_serial(entry, cluster->manifest);
    if (r >= 0)
        r = registry_check_vacancy(registry, cluster->name);
    if (r >= 0)
        r = check_room(registry, cluster->manifest, &(struct manifest){0});
    if (r >= 0)
        r = find_principals(cluster);
    if (r >= 0 && restore)
        r = ledger_restore(entry, cluster);
    if (r < 0)
        return r;

    cluster->generation = ledger_generation(entry) + 1;
    return page_create(&cluster->page, registry->runtime->pages, cluster->name, cluster->generation,
                       count_words(cluster->manifest));
}

int cluster_new_bare(struct registry *registry, struct charter *charter, struct cluster **ret) {
    CLEANUP(cluster_retirep) struct cluster *cluster = malloc(sizeof(*cluster));
    if (!cluster) {
        charter_free(charter);
        return error_no_memory();
    }

    *cluster = (struct cluster){
        .registry = registry,
        .references = 1,
        .id = ++registry->last_id,
        .charter = charter,
        .manifest = charter->manifest,
        .name = charter->manifest->name,
    };
    list_init(&cluster->node);
    list_init(&cluster->waiters);
    list_init(&cluster->members);
    list_init(&cluster->channels);
    list_init(&cluster->revokes);
    gate_init(cluster);

    int r = layout_init(cluster);
    if (r >= 0)
        *ret = TAKE(cluster);
    return r;
}

int cluster_new(struct registry *registry, struct charter *charter, bool restore,
                struct cluster **ret) {
    CLEANUP(cluster_retirep) struct cluster *cluster = NULL;

    int r = cluster_new_bare(registry, charter, &cluster);
    if (r >= 0)
        r = cluster_setup(cluster, restore);
    if (r < 0)
        return r;

    *ret = TAKE(cluster);
    return 0;
}

void cluster_begin(struct cluster *cluster) {
    if (cluster->revoke_sticks) {
        revoke_on_our_own(cluster, "%s", cluster->reason);
        return;
    }

    cluster_for_each_role (role, cluster)
        if (!role->spec->exec || role->revoked)
            gate_start_clock(role);
    gate_review(cluster);
}

void cluster_retire(struct cluster *cluster) {
    if (!cluster)
        return;

    list_remove(&cluster->node);
    cluster_note(cluster);
    revoke_abandon_all(cluster);
    channel_abandon_all(cluster);
    member_abandon_all(cluster);
    page_destroy(&cluster->page);
    if (cluster->supervision)
        cluster->registry->supervision->retired(cluster);
    cluster_unref(cluster);
}

struct cluster *cluster_ref(struct cluster *cluster) {
    cluster->references++;
    return cluster;
}

void cluster_unref(struct cluster *cluster) {
    if (!cluster || --cluster->references > 0)
        return;

    cluster_strike(cluster);
    layout_deinit(cluster);
    alarm_cancel(&cluster->review);
    alarm_cancel(&cluster->regrant);
    json_decref(cluster->outcome);
    charter_free(cluster->charter);
    free(cluster);
}

struct role *cluster_find_role(const struct cluster *cluster, const char *name) {
    const struct manifest_member *spec = manifest_find_member(cluster->manifest, name);

    return spec ? cluster->roles[spec - cluster->manifest->members] : NULL;
}

struct route *cluster_find_route(const struct role *host, const struct role *guest) {
    for (size_t i = 0; i < host->n_routes; i++)
        if (host->routes[i]->roles[SIDE_HOST] == host &&
            host->routes[i]->roles[SIDE_GUEST] == guest)
            return host->routes[i];
    return NULL;
}

void cluster_emit(struct cluster *cluster, enum event_kind kind, json_t *fields) {
    json_t *all = json_pack("{ss sI}", "cluster", cluster->name, "generation",
                            (json_int_t)cluster->generation);

    json_object_update_new(all, fields);
    audit_emit(&cluster->registry->audit, kind, all);
}

json_t *cluster_digest_to_json(const struct cluster *cluster) {
    char hex[2 * MANIFEST_DIGEST_SIZE + 1];

    return json_string(
        sodium_bin2hex(hex, sizeof(hex), cluster->manifest->digest, MANIFEST_DIGEST_SIZE));
}
