/*
 * Who is asking, and what they may do. Root and the daemon's own user are operators, and may do
 * everything. A process that is known as a member has the rights of its roles and no others,
 * whatever its uid. Anybody else has what the policies allow their user and groups, or is a
 * stranger, who may only try to join.
 */
#pragma once

#include "registry/member.h"

enum right {
    RIGHT_RECORD = 1 << 0,
    RIGHT_READ = 1 << 1,
    RIGHT_REVOKE = 1 << 2,
    RIGHT_CONTROL = 1 << 3,
    RIGHT_CALL = 1 << 4,
    RIGHT_CREATE = 1 << 5,
    RIGHT_OVERSEE = 1 << 6, /* act on the daemon itself; no cap and no policy gives it */
    RIGHT_CRASHES = 1 << 7,
    RIGHT_LOGS = 1 << 8,
    RIGHT_SURVEY = 1 << 9, /* ask about all clusters, and be told of those in sight; see sight.h */
    RIGHT_DIAGNOSE = 1 << 10, /* read about the daemon and its machine */
};

/* Any more are ignored, which can only take rights away. */
#define CALLER_GROUPS_MAX 4096

struct caller {
    struct identity identity;
    int pidfd;             /* -1 if it is gone, or on a socket that a member inherited */
    struct member *member; /* whose line this is, with a reference; or NULL */
    gid_t *groups;         /* the supplementary ones, sorted; see caller_set_groups() */
    size_t n_groups;
};

/* A caller's position at one moment, toward one cluster. */
struct standing {
    uint32_t rights;
    bool is_operator;
    bool by_policy;              /* a policy names it, if perhaps for other clusters */
    const struct member *member; /* one that it is known as, or NULL */
    struct member *sponsor;      /* the one that gives it RIGHT_CALL, or NULL */
};

/* Whether it is anything more than a stranger. */
static inline bool standing_is_known(struct standing standing) {
    return standing.is_operator || standing.member || standing.by_policy;
}

bool uid_is_operator(uid_t uid);

/* From the kernel's account of who connected the socket. */
int caller_identify(struct caller *caller, int socket);

/* For a caller that somebody else vouches for, such as a bus. Copies the groups. */
int caller_set_groups(struct caller *caller, const gid_t *groups, size_t n_groups);
bool caller_is_in_group(const struct caller *caller, gid_t group);

/* Returns all that the caller holds, and leaves it holding nothing. */
struct caller caller_take(struct caller *caller);

/* Also for CLEANUP(). */
void caller_deinit(struct caller *caller);

/* `cluster` may be NULL. */
struct standing caller_assess(const struct caller *caller, const struct registry *registry,
                              const struct cluster *cluster);

/* The same toward a name, which a policy can cover while no cluster has it. */
struct standing caller_assess_name(const struct caller *caller, const struct registry *registry,
                                   const char *name);

/* Whether a policy names its user or a group of its. Cheap, but blind to its being a member. */
bool caller_is_entitled(const struct caller *caller, const struct registry *registry);

/* For an event's "by". `known_as` may be NULL. */
json_t *caller_to_json(const struct caller *caller, const struct member *known_as);

/* Records a denial with the text of `error`, and returns that error. The names may be empty. */
int caller_deny(const struct caller *caller, struct registry *registry, const char *operation,
                const char *cluster, const char *role, int error);
