#include "registry/grant.h"

#include "loop/descriptors.h"
#include "loop/log.h"

/* The segment and both ends of the doorbell. */
#define CHANNEL_DESCRIPTORS 3

#define REGRANT_NS CLUSTER_SEC

int grant_check_room(const struct registry *registry, size_t n_channels, size_t n_descriptors) {
    if (registry->n_channels + n_channels > REGISTRY_CHANNELS_MAX)
        return error_set(-ENOSPC,
                         "%zu more channels beside the present %zu would pass the limit of %d; "
                         "declare fewer, or revoke some",
                         n_channels, registry->n_channels, REGISTRY_CHANNELS_MAX);
    return descriptors_check_room(n_channels * CHANNEL_DESCRIPTORS + n_descriptors);
}

/* The channels of a role when every seat on both sides is filled. */
static size_t count_full_set(const struct role *role) {
    size_t count = 0;

    for (size_t i = 0; i < role->n_routes; i++)
        count += (size_t)role->routes[i]->roles[SIDE_HOST]->spec->instances *
                 role->routes[i]->roles[SIDE_GUEST]->spec->instances;
    return count;
}

static size_t count_kept(const struct member *former) {
    struct end *end;
    size_t count = 0;

    list_for_each (end, &former->ends, node)
        count += end->hold != HOLD_NONE || end->suspect;
    return count;
}

static size_t count_lingering(const struct role *role) {
    struct member *member;
    size_t count = 0;

    list_for_each (member, &role->cluster->members, node)
        if (member->state == MEMBER_DEPARTED && member_liable_role(member) == role)
            count += count_kept(member);
    return count;
}

int grant_check_lingering(const struct role *role) {
    size_t limit = count_full_set(role) + GRANT_LINGERING_MAX;
    size_t count = count_lingering(role);

    if (count >= limit)
        return error_set(-ENOSPC,
                         "former members in the role %s of %s have not let go of %zu closed "
                         "channels, and the limit is %zu; end those processes, or revoke the role "
                         "and reset it",
                         role->spec->role, role->cluster->name, count, limit);
    return 0;
}

static bool are_connected(const struct route *route, const struct member *member,
                          const struct member *other) {
    struct end *end;

    list_for_each (end, &member->ends, node)
        if (end->channel->route == route && !end->channel->opener &&
            end->channel->state <= CHANNEL_OPEN && end_other_member(end) == other)
            return true;
    return false;
}

void grant_later(const struct member *member) {
    struct cluster *cluster = member->cluster;

    if (cluster->owes_grants)
        return;

    log_line("%s: memory ran short for a channel of %s; trying again in a second", cluster->name,
             member_role_name(member));
    cluster->owes_grants = true;
    alarm_set_after(&cluster->regrant, REGRANT_NS);
}

/* Connects a member with each joined one on the route's other side, unless it is already. */
static void grant_along(struct route *route, struct member *member) {
    enum side side = route_side_of(route, member_role(member));
    struct member *members[SIDE_COUNT];

    if (member->cluster->state != CLUSTER_ACTIVE || route->revoked || member->is_outgoing)
        return;

    members[side] = member;
    role_for_each_seat (seat, route->roles[side_opposite(side)]) {
        if (!seat_joined_member(seat) || seat->member->is_outgoing ||
            are_connected(route, member, seat->member))
            continue;

        members[side_opposite(side)] = seat->member;
        struct channel *channel = channel_new(route, members);
        if (channel)
            channel_realize_in_time(channel);
        else
            grant_later(member);
    }
}

void grant_route(struct route *route) {
    role_for_each_seat (seat, route->roles[SIDE_HOST])
        if (seat_joined_member(seat) && !route_is_former(route))
            grant_along(route, seat->member);
}

void grant_member(struct member *member) {
    const struct role *role = member_role(member);

    for (size_t i = 0; i < role->n_routes && !seat_is_former(member->seat); i++)
        grant_along(role->routes[i], member);
}

void grant_missing(struct member *member) {
    if (member->seat && member->state == MEMBER_JOINED)
        grant_member(member);
}

static size_t count_undeclared(const struct cluster *cluster) {
    struct channel *channel;
    size_t count = 0;

    list_for_each (channel, &cluster->channels, node)
        count += channel->opener || !channel->route;
    return count;
}

/* For a channel that somebody is waiting for, and would rather hear of a failure than wait. */
static int grant_now(struct route *route, struct member *const members[SIDE_COUNT],
                     struct member *opener, struct channel **ret) {
    const struct cluster *cluster = members[SIDE_HOST]->cluster;

    if (count_undeclared(cluster) >= GRANT_UNDECLARED_MAX)
        return error_set(-ENOSPC,
                         "%s has %d channels that were opened at run time and are not yet sealed, "
                         "which is the limit; close some",
                         cluster->name, GRANT_UNDECLARED_MAX);

    struct channel *channel = channel_new(route, members);
    if (!channel)
        return error_no_memory();

    channel->opener = opener;
    int r = channel_realize(channel);
    if (r < 0) {
        channel_free(channel);
        return r;
    }
    *ret = channel;
    return 0;
}

int grant_visit(struct member *visitor, struct member *callee) {
    struct channel *channel;

    return grant_now(NULL, (struct member *[]){visitor, callee}, NULL, &channel);
}

static struct end *find_declared_end(const struct member *member, uint64_t other_id) {
    struct end *end;

    list_for_each (end, &member->ends, node)
        if (end->channel->state == CHANNEL_OPEN && end->channel->route &&
            end_other_member(end)->id == other_id)
            return end;
    return NULL;
}

/* A visitor counts for as long as it has either its channel or its line. */
static size_t count_opened(const struct member *member) {
    struct member *visitor;
    struct end *end;
    size_t count = 0;

    list_for_each (end, &member->ends, node)
        count += end->channel->opener == member;
    list_for_each (visitor, &member->cluster->members, node)
        count += visitor->sponsor == member;
    return count;
}

int grant_check_allowance(const struct member *member) {
    if (count_opened(member) >= GRANT_OPENED_MAX)
        return error_set(-ENOSPC, "%s has opened %d channels, which is the limit; close some",
                         member_role_name(member), GRANT_OPENED_MAX);
    return 0;
}

int grant_another(struct member *opener, uint64_t other_id, struct end **ret) {
    const struct end *beside = find_declared_end(opener, other_id);
    struct channel *channel;

    if (!beside)
        return error_set(-ENOTCONN,
                         "%s has no open channel to that member along a pair that the manifest "
                         "declares; wait for the peer to connect",
                         member_role_name(opener));

    const struct end *ends = beside->channel->ends;
    struct member *members[] = {ends[SIDE_HOST].member, ends[SIDE_GUEST].member};

    int r = grant_check_allowance(opener);
    if (r >= 0)
        r = grant_check_room(opener->cluster->registry, 1, 0);
    if (r >= 0)
        r = grant_now(beside->channel->route, members, opener, &channel);
    if (r < 0)
        return r;

    cluster_emit(opener->cluster, EVENT_OPEN,
                 json_pack("{ss ss ss}", "role", member_role_name(opener), "host",
                           member_role_name(members[SIDE_HOST]), "guest",
                           member_role_name(members[SIDE_GUEST])));
    *ret = &channel->ends[end_side(beside)];
    return 0;
}
