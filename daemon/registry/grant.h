/*
 * Who gets a channel to whom. Every channel comes from here, and runs along a route of the verified
 * manifest, so no member can come by more than its role gives it. The one exception is a visitor's.
 */
#pragma once

#include "registry/channel.h"

/* Channels that one member has opened at run time and that are not yet sealed, plus its visits. */
#define GRANT_OPENED_MAX 256

/* The same for all of a cluster's members and visitors. Its other words are kept for its routes. */
#define GRANT_UNDECLARED_MAX 1000

/* Closed channels that a role's former members may keep unsealed, beyond one full set. */
#define GRANT_LINGERING_MAX 64

/* -ENOSPC or -EMFILE unless that many more channels and other descriptors would fit. */
int grant_check_room(const struct registry *registry, size_t n_channels, size_t n_descriptors);

/* -ENOSPC if the member has reached GRANT_OPENED_MAX. */
int grant_check_allowance(const struct member *member);

/* -ENOSPC if the role has reached GRANT_LINGERING_MAX. What only its peers hold does not count. */
int grant_check_lingering(const struct role *role);

/* These connect joined members, if the cluster is active and the route is not revoked. */
void grant_route(struct route *route);
void grant_member(struct member *member);

/* After an adoption: the same, for each pair of it and a peer that has no channel open. */
void grant_missing(struct member *member);

/* The same for its whole cluster, in a second: a channel was lost to a shortage. */
void grant_later(const struct member *member);

int grant_visit(struct member *visitor, struct member *callee);

/* One more channel beside that to the member with this id. The caller delivers the opener's end. */
int grant_another(struct member *opener, uint64_t other_id, struct end **ret);
