/*
 * Anybody may connect, so what a user can take before having been admitted is bounded: how many
 * connections, and how often they come to nothing. Each connection in turn has a bounded queue and
 * a fixed number of descriptors. A member's connection is bounded by its manifest instead.
 * Those whom a policy entitles have a pool of their own, which strangers can't use up.
 * Only operators may make requests as fast as they like.
 */
#pragma once

#include <sys/types.h>

#include "base/list.h"
#include "restart/budget.h"

#define QUOTA_OPERATOR_CONNECTIONS 2048
#define QUOTA_USER_CONNECTIONS     128
#define QUOTA_ALL_CONNECTIONS      1024 /* in each of the two pools; operators are in neither */
#define QUOTA_USER_VISITS          16   /* calls by a policy, to one cluster */
#define QUOTA_USERS                1024
#define QUOTA_FUTILE               200 /* connections that were given nothing, in the window */
#define QUOTA_FUTILE_WINDOW_NS     (10 * CLUSTER_SEC)
#define QUOTA_REQUESTS_PER_SEC     500
#define QUOTA_REQUEST_BURST        2000

struct quota {
    struct list users;
    size_t n_users;
    size_t n_connections[2]; /* of strangers, and of the entitled */
};

struct user {
    struct quota *quota;
    struct list node;
    uid_t uid;
    size_t n_sessions;
    size_t n_connections; /* those of its sessions that count */
    struct budget futile;
    uint64_t rested_ns; /* when it will have its whole burst of requests again */
    bool refused;       /* its last connection was */
};

/* What one connection has taken. All zeros is none. */
struct charge {
    struct user *user;
    bool counted;
    bool entitled;
    uint64_t rested_ns; /* as for a user, if it is a member's */
};

void quota_init(struct quota *quota);
void quota_deinit(struct quota *quota);

/* On a refusal, *ret_repeated tells whether the user's connection before was refused as well. */
int quota_charge(struct quota *quota, uid_t uid, bool entitled, struct charge *ret,
                 bool *ret_repeated);

/* A member's connection does not count. A former member's does again, whatever the limit. */
void charge_set_counted(struct charge *charge, bool counted);

/* Counts a request against a member's own connection, or else its user. -EDQUOT if too many. */
int charge_request(struct charge *charge, bool from_member);

void charge_refund(struct charge *charge, bool futile);
