/*
 * Taking back a cluster, a role or one route's channels:
 *
 *   close    the status page stops all traffic, and the doorbells wake whoever sleeps
 *   quiesce  the members that it names let go, or are killed at the deadline
 *   prove    each segment is scrubbed and sealed; see proof.h
 *   record   the event says who was killed, who is pending and whether the proof holds
 *
 * A member that it does not name is a bystander, and is never hurried or killed.
 */
#pragma once

#include "registry/cluster.h"

struct revoke;

/* With neither a role nor a route, it is the whole cluster. */
struct revoke_target {
    struct cluster *cluster;
    struct role *role;
    struct route *route;

    /* For revoke_prepare(). */
    uint32_t first_seat; /* of the role; those before it are bystanders */
    uint64_t horizon;    /* its own: if not 0, what has this id or a later one is not meant */
};

/*
 * Revokes for a caller, whom `by` describes and which it takes; it stays so until revoke_reset().
 * The cluster must not be CLUSTER_REVOKED yet. `waiter`, unless NULL, is woken later with the
 * outcome as a borrowed json_t. Asking for what is under way joins that revoke.
 */
int revoke_start(const struct revoke_target *target, const char *reason, json_t *by,
                 struct waiter *waiter);

/* For a caller whose target the daemon has revoked first: a later daemon must not start it. */
void revoke_make_stick(const struct revoke_target *target);

/* The daemon ends a cluster for a reason of its own. Harmless unless it is live. */
void revoke_on_our_own(struct cluster *cluster, const char *format, ...) PRINTF(2, 3);

/*
 * A passing revoke takes back what a role or a route has now, and leaves it open. It stops no
 * process. Nothing happens until revoke_note() and revoke_carry_out(), or else revoke_free().
 */
int revoke_prepare(const struct revoke_target *target, const char *reason, struct revoke **ret);

/* Reopens a role and its routes. No revoke may be under way in its cluster. */
void revoke_reset(struct role *role);

/* -EKEYREVOKED, with the remedy, unless the role is open. */
int revoke_check_role(const struct role *role);

/* How the revoke of the whole cluster stands now, as a new reference. NULL until it has ended. */
json_t *revoke_outcome(const struct cluster *cluster);

bool revoke_of_whole_is_under_way(const struct cluster *cluster);
bool revoke_any_is_passing(const struct cluster *cluster);

/* Something that a revoke may be waiting for has happened. */
void revoke_review(struct cluster *cluster);

void revoke_abandon_all(struct cluster *cluster);
