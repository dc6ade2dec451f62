/* Call these when a thing changes in a way that the next daemon has to know; see journal.h. */
#pragma once

#include "registry/channel.h"

/* The cluster with its charter, and its roles, seats and routes. */
void cluster_note_all(struct cluster *cluster);

void cluster_note(struct cluster *cluster);
void role_note(struct role *role);
void route_note(struct route *route);
void seat_note(struct seat *seat);
void member_note(struct member *member);
void channel_note(struct channel *channel);

/* The cluster with its roles, seats and routes. */
void cluster_strike(struct cluster *cluster);

/* For whatever else belongs to a cluster. */
void cluster_note_entry(struct cluster *cluster, struct entry *entry, const struct entry_type *type,
                        uint64_t id);
void cluster_commit(const struct cluster *cluster);

static inline uint32_t role_index(const struct role *role) {
    return role ? role->index : FACT_NOBODY;
}

static inline uint64_t seat_place(const struct seat *seat) {
    return fact_place(role_index(seat->role), seat->index);
}
