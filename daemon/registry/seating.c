#include "registry/seating.h"

#include "registry/grant.h"
#include "registry/notes.h"
#include "registry/revoke.h"

static struct seat *find_vacant_seat(const struct role *role) {
    role_for_each_seat (seat, role)
        if (!seat->member)
            return seat;
    return NULL;
}

/* Whether the role is open, within its limits and with a seat free. */
static int check_admission(const struct role *role) {
    size_t n_channels = 0;

    int r = revoke_check_role(role);
    if (r >= 0)
        r = grant_check_lingering(role);
    if (r < 0)
        return r;
    if (!find_vacant_seat(role))
        return error_set(-EUSERS,
                         "the role %s of %s is taken; wait for a member to leave it, or raise its "
                         "`instances` above %u",
                         role->spec->role, role->cluster->name, role->spec->instances);

    for (size_t i = 0; i < role->n_routes; i++) {
        const struct route *route = role->routes[i];

        role_for_each_seat (seat, route->roles[side_opposite(route_side_of(route, role))])
            n_channels += seat->member != NULL;
    }
    return grant_check_room(role->cluster->registry, n_channels, MEMBER_DESCRIPTORS);
}

static int admit(struct cluster *cluster, struct seat *seat, int pidfd,
                 const struct identity *identity, struct member **ret) {
    CLEANUP(member_unrefp) struct member *member = member_new(cluster);
    if (!member)
        return error_no_memory();

    member->identity = *identity;
    member->is_watched = true;
    int r = member_hold_process(member, pidfd);
    if (r < 0)
        return r;

    member_take_seat(member, seat);
    member_join(member);
    *ret = TAKE(member);
    return 0;
}

int member_admit(struct role *role, int pidfd, const struct identity *identity,
                 struct member **ret) {
    int r = check_admission(role);

    return r < 0 ? r : admit(role->cluster, find_vacant_seat(role), pidfd, identity, ret);
}

static struct member *find_callee(const struct role *role) {
    role_for_each_seat (seat, role)
        if (seat_joined_member(seat) && seat->member->attached)
            return seat->member;
    return NULL;
}

int member_admit_visitor(struct role *role, struct member *sponsor, int pidfd,
                         const struct identity *identity, struct member **ret) {
    CLEANUP(member_unrefp) struct member *visitor = NULL;
    struct member *callee = find_callee(role);
    struct cluster *cluster = role->cluster;

    int r = revoke_check_role(role);
    if (r < 0)
        return r;
    if (cluster->state != CLUSTER_ACTIVE || !callee)
        return error_set(-ENOTCONN, "cannot call %s of %s: %s; see `clusterctl status %s`",
                         role->spec->role, cluster->name,
                         callee ? "the cluster is still forming"
                                : "no process in that role has joined through libcluster",
                         cluster->name);

    r = sponsor ? grant_check_allowance(sponsor) : 0;
    if (r >= 0)
        r = grant_check_room(cluster->registry, 1, MEMBER_DESCRIPTORS);
    if (r >= 0)
        r = admit(cluster, NULL, pidfd, identity, &visitor);
    if (r < 0)
        return r;

    visitor->sponsor = sponsor ? member_ref(sponsor) : NULL;
    member_note(visitor);
    r = grant_visit(visitor, callee);
    if (r < 0) {
        member_depart(visitor, DEPARTURE_LEFT, NULL);
        return r;
    }
    *ret = TAKE(visitor);
    return 0;
}

static struct member *find_unsponsored(const struct cluster *cluster) {
    struct member *member;

    list_for_each (member, &cluster->members, node)
        if (member->sponsor && member->state != MEMBER_DEPARTED &&
            !(member_role(member->sponsor)->spec->caps & MANIFEST_CAP_CALL))
            return member;
    return NULL;
}

void member_review_visits(struct cluster *cluster) {
    for (struct member *visitor; (visitor = find_unsponsored(cluster));)
        member_depart(visitor, DEPARTURE_REVOKED, "its role no longer has the right to call");
}
