#include "registry/amendment.h"

#include <assert.h>
#include <string.h>

#include "registry/account.h"
#include "registry/gate.h"
#include "registry/grant.h"
#include "registry/layout.h"
#include "registry/notes.h"
#include "registry/revoke-notes.h"
#include "registry/seating.h"

static bool is_named(const struct role *role, const char *name) {
    return strcmp(role->spec->role, name) == 0;
}

/* A former one will do, so a role that comes back waits for its earlier process to end. */
static int find_role(struct cluster *cluster, const struct manifest_member *spec,
                     struct role **ret) {
    cluster_for_any_role (role, cluster) {
        if (is_named(role, spec->role) && !role->spec->exec == !spec->exec) {
            *ret = role;
            return 0;
        }
    }
    return layout_add_role(cluster, spec->role, spec->exec != NULL, ret);
}

static int cast_role(struct amendment *amendment, size_t index) {
    const struct role_diff *diff = &amendment->diff->roles[index];
    struct casting *casting = &amendment->cast[index];
    struct cluster *cluster = amendment->cluster;
    const struct manifest_member *spec = diff->after;
    struct role *role;

    int r = find_role(cluster, spec, &role);
    if (r < 0)
        return r;

    *casting = (struct casting){
        .role = role,
        .change = role_is_former(role) ? CHANGE_ADD : diff->change,
        .n_staying = (uint32_t)min_u64(role->spec->instances, spec->instances),
        .was_fallback = role->spec->is_fallback,
        .loses_stand_in = role->spec == cluster->manifest->degraded_boot.trigger &&
                          manifest_diff_has_key(amendment->diff->keys, "degraded_boot"),
        .principal_uid = role->principal_uid,
    };
    r = layout_add_seats(role, spec->instances);
    if (r >= 0 && casting->change >= CHANGE_RESTART)
        r = account_find_principal(spec, &casting->principal_uid);
    return r;
}

/* By names, as members know it. */
static int find_route(struct amendment *amendment, const struct manifest_channel *spec,
                      struct route **ret) {
    cluster_for_any_route (route, amendment->cluster) {
        if (is_named(route->roles[SIDE_HOST], spec->host_role) &&
            is_named(route->roles[SIDE_GUEST], spec->guest_role)) {
            *ret = route;
            return 0;
        }
    }
    return layout_add_route(amendment->cast[spec->host].role, amendment->cast[spec->guest].role,
                            ret);
}

static void rank_roles(const struct manifest *manifest, uint32_t *ranks) {
    for (uint32_t position = 0; position < manifest->n_members; position++) {
        size_t index = manifest->order[position];
        const struct manifest_roles *after = &manifest->members[index].after;

        ranks[index] = manifest->strategy == STRATEGY_ONE_FOR_ONE ? 0 : position;
        for (size_t i = 0; i < after->count; i++)
            ranks[index] = (uint32_t)max_u64(ranks[index], ranks[after->items[i].index] + 1);
    }
}

/* The role that has this name under the new manifest, or NULL. */
static const struct casting *find_casting(const struct amendment *amendment, const char *name) {
    const struct manifest *manifest = amendment->charter->manifest;
    const struct manifest_member *spec = manifest_find_member(manifest, name);

    return spec ? &amendment->cast[spec - manifest->members] : NULL;
}

/* How many of the role's seats keep their members. The supervisor ends one that restarts. */
static uint32_t count_kept(const struct amendment *amendment, const struct role *role) {
    const struct casting *casting = find_casting(amendment, role->spec->role);

    if (!casting || casting->role != role)
        return 0;
    return casting->change == CHANGE_RESTART && !role->spec->exec ? 0 : casting->n_staying;
}

static int plan_revoke(struct amendment *amendment, const struct revoke_target *target,
                       const char *reason) {
    struct revoke *revoke;

    int r = revoke_prepare(target, reason, &revoke);
    if (r < 0)
        return r;

    if (revoke->n_named > 0)
        amendment->revokes[amendment->n_revokes++] = revoke;
    else
        revoke_free(revoke);
    return 0;
}

/* A route that goes with one of its roles is not revoked itself: its other end is a bystander. */
static int plan_revokes(struct amendment *amendment) {
    const struct manifest_diff *diff = amendment->diff;
    struct cluster *cluster = amendment->cluster;
    int r = 0;

    cluster_for_each_role (role, cluster) {
        struct revoke_target target = {cluster, role, .first_seat = count_kept(amendment, role)};

        if (r >= 0 && target.first_seat < role->spec->instances)
            r = plan_revoke(amendment, &target,
                            "the applied manifest no longer has a place for it");
    }
    for (size_t i = 0; r >= 0 && i < diff->n_channels; i++) {
        if (diff->channels[i].change != CHANGE_REMOVE)
            continue;

        struct route *route =
            cluster->routes[diff->channels[i].before - cluster->manifest->channels];
        if (count_kept(amendment, route->roles[SIDE_HOST]) > 0 &&
            count_kept(amendment, route->roles[SIDE_GUEST]) > 0)
            r = plan_revoke(amendment, &(struct revoke_target){cluster, .route = route},
                            "the applied manifest no longer has this channel");
    }
    return r;
}

int amendment_prepare(struct amendment *amendment) {
    const struct manifest *next = amendment->charter->manifest;
    struct cluster *cluster = amendment->cluster;
    const struct manifest *present = cluster->manifest;

    amendment->cast = calloc(next->n_members, sizeof(struct casting));
    amendment->routes = calloc(next->n_channels + 1, sizeof(struct route *));
    amendment->ranks = calloc(present->n_members, sizeof(uint32_t));
    amendment->revokes = calloc(present->n_members + present->n_channels, sizeof(struct revoke *));
    if (!amendment->cast || !amendment->routes || !amendment->ranks || !amendment->revokes)
        return error_no_memory();

    int r = cluster_make_room(cluster, next);
    for (size_t i = 0; r >= 0 && i < next->n_members; i++)
        r = cast_role(amendment, i);
    for (size_t i = 0; r >= 0 && i < next->n_channels; i++)
        r = find_route(amendment, &next->channels[i], &amendment->routes[i]);

    layout_link(cluster);
    rank_roles(present, amendment->ranks);
    return r < 0 ? r : plan_revokes(amendment);
}

void amendment_deinit(struct amendment *amendment) {
    while (amendment->n_revokes > 0)
        revoke_free(amendment->revokes[--amendment->n_revokes]);
    free(amendment->revokes);
    free(amendment->ranks);
    free(amendment->routes);
    free(amendment->cast);
    charter_free(amendment->charter);
}

void amendment_close_outdated(struct amendment *amendment) {
    const struct manifest *next = amendment->charter->manifest;
    struct channel *channel;

    for (size_t i = 0; i < next->n_channels; i++) {
        if (amendment->routes[i]->max_payload == next->channels[i].max_payload)
            continue;

        list_for_each_safe (channel, &amendment->cluster->channels, node) {
            if (channel->route == amendment->routes[i] && channel->state <= CHANNEL_OPEN) {
                meter_finish(channel);
                channel_close(channel, STATUS_EXITED);
            }
        }
    }
}

static void recast(const struct casting *casting, const struct manifest_member *spec) {
    struct role *role = casting->role;

    if (casting->change == CHANGE_ADD || role->spec->required != spec->required)
        role->required = spec->required;
    if (casting->change == CHANGE_ADD || (casting->change == CHANGE_RESTART && spec->exec))
        role->has_joined = false;
    if (casting->change >= CHANGE_RESTART)
        role->edition++;

    bool has_new_time =
        casting->change >= CHANGE_RESTART || role->spec->ready_timeout_ns != spec->ready_timeout_ns;
    bool was_timed = role->gate_deadline_ns != CLUSTER_FOREVER;

    role->spec = spec;
    role->principal_uid = casting->principal_uid;
    if (has_new_time)
        role->gate_deadline_ns = CLUSTER_FOREVER;
    if (!spec->exec || role->revoked || (was_timed && casting->change < CHANGE_RESTART))
        gate_start_clock(role);
}

static void switch_roles(struct amendment *amendment) {
    const struct manifest *next = amendment->charter->manifest;
    struct cluster *cluster = amendment->cluster;

    cluster_for_any_role (role, cluster) {
        const struct casting *casting = find_casting(amendment, role->spec->role);

        if (casting && casting->role == role)
            continue;

        /* A revoke goes by the name. */
        if (casting) {
            casting->role->revoked |= role->revoked;
            role->revoked = false;
        }
        if (!role_is_former(role))
            role_drop(role, amendment->ranks[role->index]);
    }

    for (uint32_t i = 0; i < next->n_members; i++) {
        struct role *role = amendment->cast[i].role, *displaced = cluster->roles[i];

        recast(&amendment->cast[i], &next->members[i]);
        cluster->roles[displaced->index = role->index] = displaced;
        cluster->roles[role->index = i] = role;
    }
}

static void switch_routes(struct amendment *amendment) {
    const struct manifest *next = amendment->charter->manifest;
    struct cluster *cluster = amendment->cluster;

    for (uint32_t i = 0; i < next->n_channels; i++) {
        struct route *route = amendment->routes[i], *displaced = cluster->routes[i];

        route->max_payload = (uint32_t)next->channels[i].max_payload;
        cluster->routes[displaced->index = route->index] = displaced;
        cluster->routes[route->index = i] = route;
    }
    cluster_for_any_route (route, cluster) {
        for (int side = 0; side < SIDE_COUNT; side++) {
            const struct casting *casting = find_casting(amendment, route->roles[side]->spec->role);

            if (casting)
                route->roles[side] = casting->role;
        }
    }
}

void amendment_switch(struct amendment *amendment) {
    struct cluster *cluster = amendment->cluster;
    struct charter *former = cluster->charter;
    struct member *member;

    assert(amendment->cast);
    switch_roles(amendment);
    switch_routes(amendment);
    cluster->charter = amendment->charter;
    cluster->manifest = cluster->charter->manifest;
    cluster->name = cluster->manifest->name;
    amendment->charter = former;
    layout_link(cluster);

    list_for_each (member, &cluster->members, node)
        member->n_routes_told = 0;
}

void amendment_carry_out(struct amendment *amendment) {
    struct cluster *cluster = amendment->cluster;
    struct member *member;

    while (amendment->n_revokes > 0)
        revoke_carry_out(amendment->revokes[--amendment->n_revokes]);
    member_review_visits(cluster);

    list_for_each (member, &cluster->members, node)
        member_notify(member);
    cluster_for_each_route (route, cluster)
        grant_route(route);
}
