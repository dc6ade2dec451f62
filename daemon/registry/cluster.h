/*
 * One generation of a cluster. Members come and go in its roles' seats, and channels along its
 * routes. layout.h says how those follow the manifest.
 */
#pragma once

#include "base/error.h"
#include "registry/charter.h"
#include "registry/meter.h"
#include "registry/page.h"
#include "registry/registry.h"

enum cluster_state {
    CLUSTER_FORMING,
    CLUSTER_ACTIVE,
    CLUSTER_REVOKING,
    CLUSTER_REVOKED,
};

enum member_state {
    MEMBER_EXPECTED,
    MEMBER_JOINED,
    MEMBER_DEPARTED,
};

/* A place for one instance of a role. */
struct seat {
    struct role *role;
    uint32_t index;
    struct tally tally;
    struct member *member; /* expected or joined; NULL while it is vacant */
    uint64_t incarnations;
    bool abandoned;    /* nobody will fill it again unless an operator says so */
    void *supervision; /* the supervisor's own */
    struct entry entry;
};

/* What is still needed of a former role's part of the manifest. */
struct remains {
    struct manifest_member spec; /* with no instances */
    char name[MANIFEST_NAME_MAX + 1];
    uint32_t rank; /* former roles stop from the highest to the lowest */
};

struct role {
    struct cluster *cluster;
    const struct manifest_member *spec;
    struct remains remains;
    uint32_t index;
    uint64_t id;
    void *supervision; /* the supervisor's own */

    uid_t principal_uid; /* what `user` in its principal came to when it was declared */
    uint64_t edition;    /* rises when what it admits changes */

    struct seat **seats; /* spec->instances of them, and then former ones */
    uint32_t n_seats;
    struct route **routes; /* n_routes of them, and then former ones */
    size_t n_routes;
    size_t n_former_routes;

    bool required;   /* by the boot gate */
    bool has_joined; /* at some time in this generation */
    uint64_t gate_deadline_ns;

    bool revoked;
    bool unproven; /* a channel of its members was given up without proof */
    struct entry entry;
};

enum side {
    SIDE_HOST,
    SIDE_GUEST,
    SIDE_COUNT,
};

/* A host and guest pair that the manifest declares, or once did. */
struct route {
    uint32_t index;
    struct role *roles[SIDE_COUNT];
    uint32_t max_payload;
    struct tally tally;
    bool revoked;
    bool unproven;
    struct entry entry;
};

struct cluster {
    struct registry *registry;
    struct list node;
    unsigned references;
    uint64_t id;
    struct entry entry;
    struct entry charter_entry;
    struct charter *charter;
    const struct manifest *manifest;
    const char *name;
    uint64_t generation;
    uint64_t creator_role; /* the id of a role, if a member created it */
    void *supervision;     /* the supervisor's own */

    enum cluster_state state;
    struct list waiters; /* woken when it has stopped forming */
    struct page page;
    struct alarm review;  /* see gate.h */
    bool is_amending;     /* nothing follows from how it stands until that is over */
    struct alarm regrant; /* after there was no memory for a channel */
    bool owes_grants;     /* that alarm is set */

    struct role **roles; /* as in the manifest, and then former ones */
    size_t n_roles;
    struct route **routes; /* likewise */
    size_t n_routes;
    struct route **links; /* what the roles' `routes` point into */

    struct list members; /* with those that have departed but are still referred to */
    struct list channels;
    bool tallies_restored;
    struct list revokes; /* under way */

    /* From CLUSTER_REVOKING on. */
    char reason[ERROR_TEXT_MAX];
    bool closing;       /* the daemon was told to stop, so the next one does not list it */
    bool revoke_sticks; /* somebody asked for it, so the next daemon heeds it too */
    bool unproven;
    json_t *outcome; /* from CLUSTER_REVOKED on, as it was then; see revoke_outcome() */
};

#define pointers_for_each(item, array, count)               \
    for (__typeof__(*(array)) *item##_at = (array), (item); \
         item##_at && item##_at < (array) + (count) && ((item) = *item##_at, true); item##_at++)

/* These pass over former ones. */
#define cluster_for_each_role(each, cluster) \
    pointers_for_each (each, (cluster)->roles, (cluster)->manifest->n_members)
#define cluster_for_each_route(each, cluster) \
    pointers_for_each (each, (cluster)->routes, (cluster)->manifest->n_channels)
#define role_for_each_seat(each, role) \
    pointers_for_each (each, (role)->seats, (role)->spec->instances)

/* These do not. */
#define cluster_for_any_role(each, cluster) \
    pointers_for_each (each, (cluster)->roles, (cluster)->n_roles)
#define cluster_for_any_route(each, cluster) \
    pointers_for_each (each, (cluster)->routes, (cluster)->n_routes)
#define role_for_any_seat(each, role) pointers_for_each (each, (role)->seats, (role)->n_seats)

/*
 * Makes the next generation under the charter's name, and takes the charter in any case. With
 * `restore`, what was revoked in the last one stays so. Nobody sees the cluster until
 * registry_publish(); if it does not come to that, cluster_retire() it.
 */
int cluster_new(struct registry *registry, struct charter *charter, bool restore,
                struct cluster **ret);
void cluster_begin(struct cluster *cluster);

/* For adoption: one with roles and routes, and no page yet. Takes the charter in any case. */
int cluster_new_bare(struct registry *registry, struct charter *charter, struct cluster **ret);

/* Whether it could have the members and channels of that manifest too. Enlarges its page. */
int cluster_make_room(struct cluster *cluster, const struct manifest *manifest);

/* Unlists it, gives up whatever it still waits for, and drops the registry's reference. */
void cluster_retire(struct cluster *cluster);
DEFINE_CLEANUP(struct cluster *, cluster_retire);

struct cluster *cluster_ref(struct cluster *cluster);
void cluster_unref(struct cluster *cluster);

void cluster_set_state(struct cluster *cluster, enum cluster_state state);
const char *cluster_state_name(enum cluster_state state);

static inline bool cluster_is_live(const struct cluster *cluster) {
    return cluster->state < CLUSTER_REVOKING;
}

/* NULL if the manifest has none. */
struct role *cluster_find_role(const struct cluster *cluster, const char *name);
struct route *cluster_find_route(const struct role *host, const struct role *guest);

/* Emits an event with the cluster's name and generation ahead of `fields`, which it takes. */
void cluster_emit(struct cluster *cluster, enum event_kind kind, json_t *fields);
json_t *cluster_digest_to_json(const struct cluster *cluster);

static inline bool role_is_former(const struct role *role) {
    return role->spec == &role->remains.spec;
}

static inline bool seat_is_former(const struct seat *seat) {
    return seat->index >= seat->role->spec->instances;
}

static inline bool route_is_former(const struct route *route) {
    return route->index >= route->roles[SIDE_HOST]->cluster->manifest->n_channels;
}

/* Whether anybody may start or join in this role. */
static inline bool role_is_open(const struct role *role) {
    return cluster_is_live(role->cluster) && !role->revoked && !role_is_former(role);
}

static inline enum side route_side_of(const struct route *route, const struct role *role) {
    return route->roles[SIDE_HOST] == role ? SIDE_HOST : SIDE_GUEST;
}

static inline enum side side_opposite(enum side side) {
    return side == SIDE_HOST ? SIDE_GUEST : SIDE_HOST;
}
