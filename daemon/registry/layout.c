#include "registry/layout.h"

#include <stdio.h>
#include <string.h>

#include "registry/channel.h"
#include "registry/revoke-notes.h"

static void keep_remains(struct role *role, const char *name, bool is_spawned) {
    static char *no_program[] = {NULL};
    struct remains *remains = &role->remains;

    snprintf(remains->name, sizeof(remains->name), "%s", name);
    remains->spec =
        (struct manifest_member){.role = remains->name, .exec = is_spawned ? no_program : NULL};
    role->spec = &remains->spec;
}

void role_drop(struct role *role, uint32_t rank) {
    const struct manifest_member *spec = role->spec;

    keep_remains(role, spec->role, spec->exec != NULL);
    role->remains.spec.stop_timeout_ns = spec->stop_timeout_ns;
    role->remains.rank = rank;
    role->required = false;
}

int layout_add_role(struct cluster *cluster, const char *name, bool is_spawned, struct role **ret) {
    struct role **roles = reallocarray(cluster->roles, cluster->n_roles + 1, sizeof(struct role *));
    if (!roles)
        return error_no_memory();
    cluster->roles = roles;

    struct role *role = malloc(sizeof(*role));
    if (!role)
        return error_no_memory();

    *role = (struct role){
        .cluster = cluster,
        .index = (uint32_t)cluster->n_roles,
        .id = ++cluster->registry->last_id,
        .gate_deadline_ns = CLUSTER_FOREVER,
    };
    keep_remains(role, name, is_spawned);
    *ret = roles[cluster->n_roles++] = role;
    return 0;
}

int layout_add_seats(struct role *role, uint32_t n_seats) {
    if (n_seats <= role->n_seats)
        return 0;

    struct seat **seats = reallocarray(role->seats, n_seats, sizeof(struct seat *));
    if (!seats)
        return error_no_memory();

    for (role->seats = seats; role->n_seats < n_seats; role->n_seats++) {
        seats[role->n_seats] = malloc(sizeof(struct seat));
        if (!seats[role->n_seats])
            return error_no_memory();
        *seats[role->n_seats] = (struct seat){.role = role, .index = role->n_seats};
    }
    return 0;
}

/* Keeps the roles' `routes` valid. */
static int grow_links(struct cluster *cluster) {
    size_t count = cluster->n_routes;

    /* There is room up to the next power of two. */
    if ((count & (count - 1)) != 0)
        return 0;

    struct route **links = calloc(max_u64(2 * count, 1) * SIDE_COUNT, sizeof(struct route *));
    if (!links)
        return error_no_memory();

    free(cluster->links);
    cluster->links = links;
    layout_link(cluster);
    return 0;
}

int layout_add_route(struct role *host, struct role *guest, struct route **ret) {
    struct cluster *cluster = host->cluster;

    struct route **routes =
        reallocarray(cluster->routes, cluster->n_routes + 1, sizeof(struct route *));
    if (!routes)
        return error_no_memory();
    cluster->routes = routes;

    int r = grow_links(cluster);
    if (r < 0)
        return r;

    struct route *route = malloc(sizeof(*route));
    if (!route)
        return error_no_memory();

    *route = (struct route){.index = (uint32_t)cluster->n_routes, .roles = {host, guest}};
    *ret = routes[cluster->n_routes++] = route;
    return 0;
}

void layout_link(struct cluster *cluster) {
    struct route **next = cluster->links;
    uint32_t n_roles = 0, n_routes = 0;

    cluster_for_any_role (role, cluster) {
        role->index = n_roles++;
        role->n_routes = role->n_former_routes = 0;
    }
    cluster_for_any_route (route, cluster) {
        route->index = n_routes++;
        for (int side = 0; side < SIDE_COUNT; side++)
            route->roles[side]->n_routes++;
    }
    cluster_for_any_role (role, cluster) {
        role->routes = next;
        next = next ? next + role->n_routes : NULL;
        role->n_routes = 0;
    }
    cluster_for_any_route (route, cluster) {
        for (int side = 0; side < SIDE_COUNT; side++) {
            struct role *role = route->roles[side];

            role->routes[role->n_routes + role->n_former_routes] = route;
            ++*(route_is_former(route) ? &role->n_former_routes : &role->n_routes);
        }
    }
}

static int declare_role(struct cluster *cluster, const struct manifest_member *spec) {
    struct role *role;

    int r = layout_add_role(cluster, spec->role, spec->exec != NULL, &role);
    if (r < 0)
        return r;

    role->spec = spec;
    role->required = spec->required;
    return layout_add_seats(role, spec->instances);
}

static int declare_route(struct cluster *cluster, const struct manifest_channel *spec) {
    struct route *route;

    int r = layout_add_route(cluster->roles[spec->host], cluster->roles[spec->guest], &route);
    if (r >= 0)
        route->max_payload = (uint32_t)spec->max_payload;
    return r;
}

int layout_init(struct cluster *cluster) {
    const struct manifest *manifest = cluster->manifest;
    int r = 0;

    for (size_t i = 0; r >= 0 && i < manifest->n_members; i++)
        r = declare_role(cluster, &manifest->members[i]);
    for (size_t i = 0; r >= 0 && i < manifest->n_channels; i++)
        r = declare_route(cluster, &manifest->channels[i]);
    layout_link(cluster);
    return r;
}

static void role_free(struct role *role) {
    role_for_any_seat (seat, role)
        free(seat);
    free(role->seats);
    free(role);
}

void layout_deinit(struct cluster *cluster) {
    cluster_for_any_route (route, cluster)
        free(route);
    cluster_for_any_role (role, cluster)
        role_free(role);
    free(cluster->roles);
    free(cluster->routes);
    free(cluster->links);
}

static bool is_being_revoked(const struct cluster *cluster, const void *part) {
    struct revoke *revoke;

    list_for_each (revoke, &cluster->revokes, node)
        if (revoke->target.role == part || revoke->target.route == part)
            return true;
    return false;
}

static bool has_told_members(const struct role *role) {
    role_for_each_seat (seat, role)
        if (seat->member && seat->member->attached &&
            seat->member->n_routes_told < role->n_routes + role->n_former_routes)
            return false;
    return true;
}

/* One that is revoked stays, so that it still is if a later manifest has it again. */
static bool route_is_needed(const struct cluster *cluster, const struct route *route) {
    struct channel *channel;

    if (!route_is_former(route) || route->revoked || is_being_revoked(cluster, route))
        return true;

    list_for_each (channel, &cluster->channels, node)
        if (channel->route == route)
            return true;
    return !has_told_members(route->roles[SIDE_HOST]) ||
           !has_told_members(route->roles[SIDE_GUEST]);
}

static bool role_is_needed(const struct role *role) {
    struct member *member;

    if (!role_is_former(role) || role->revoked || role->supervision || role->n_former_routes > 0 ||
        is_being_revoked(role->cluster, role))
        return true;

    list_for_each (member, &role->cluster->members, node)
        if (member_role(member) == role)
            return true;
    return false;
}

void layout_tidy(struct cluster *cluster) {
    size_t n_routes = 0, n_roles = 0;

    cluster_for_any_route (route, cluster) {
        if (route_is_needed(cluster, route))
            cluster->routes[n_routes++] = route;
        else
            free(route);
    }
    cluster->n_routes = n_routes;
    layout_link(cluster);

    cluster_for_any_role (role, cluster) {
        if (role_is_needed(role))
            cluster->roles[n_roles++] = role;
        else
            role_free(role);
    }
    cluster->n_roles = n_roles;
    layout_link(cluster);
}
