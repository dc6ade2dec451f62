/*
 * Who is asking, and what they may do. Root and the daemon's own user are operators, and may do
 * everything. A process that is known as a member has the rights of its roles and no others,
 * whatever its uid. Anybody else is a stranger, who may only try to join.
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
    RIGHT_OVERSEE = 1 << 6, /* read about all clusters at once */
    RIGHT_CRASHES = 1 << 7,
};

struct caller {
    struct identity identity;
    int pidfd;             /* -1 if it is gone, or on a socket that a member inherited */
    struct member *member; /* whose line this is, with a reference; or NULL */
};

/* A caller's position at one moment, toward one cluster. */
struct standing {
    uint32_t rights;
    bool is_operator;
    const struct member *member; /* one that it is known as, or NULL */
    struct member *sponsor;      /* the one that gives it RIGHT_CALL, or NULL */
};

bool uid_is_operator(uid_t uid);

/* From the kernel's account of who connected the socket. */
int caller_identify(struct caller *caller, int socket);

/* Also for CLEANUP(). */
void caller_deinit(struct caller *caller);

/* `cluster` may be NULL. */
struct standing caller_assess(const struct caller *caller, const struct registry *registry,
                              const struct cluster *cluster);

/* For an event's "by". `known_as` may be NULL. */
json_t *caller_to_json(const struct caller *caller, const struct member *known_as);

/* Records a denial with the text of `error`, and returns that error. The names may be empty. */
int caller_deny(const struct caller *caller, struct registry *registry, const char *operation,
                const char *cluster, const char *role, int error);
