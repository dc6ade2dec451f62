/* A peer is the lasting name for another process. Its connections, one at a time, are links. */
#pragma once

#include <cluster/peer.h>

#include "rpc/loop.h"

#define REASON_MAX 256

struct link;

struct cluster_peer {
    struct link *link;
    cluster_loop *loop;
    unsigned uses; /* by its own thread; together they hold one reference, with no atomics */
    bool retired;  /* no link will follow the present one */
    int status;    /* how the latest link ended */
    char reason[REASON_MAX];
    void *userdata;
    struct list node; /* on its loop until retired, which holds a reference */

    _Atomic unsigned refs;
    struct task adoption;
    struct task retirement;
    _Atomic bool retiring;
    int retire_error;
    char retire_reason[REASON_MAX];
    char name[];
};

static inline cluster_peer *peer_use(cluster_peer *peer) {
    if (unlikely(peer->uses++ == 0))
        cluster_peer_ref(peer);
    return peer;
}

static inline void peer_unuse(cluster_peer *peer) {
    if (unlikely(--peer->uses == 0))
        cluster_peer_unref(peer);
}

void peer_set_status(cluster_peer *peer, int error, const char *reason);

/* Records the text for a disconnect from this peer, and returns `error`. */
int peer_error(const cluster_peer *peer, int error);

void peer_emit(cluster_peer *peer, cluster_peer_event event);

/* Whether peer->link can be sent on. */
bool peer_is_connected(cluster_peer *peer);

/* One step of a caller's wait for that. Returns 0 to look again, or why it is no use. */
int peer_step(cluster_peer *peer, struct wait *wait);
