/* A short exchange that takes every way of sending, for either side of a crash point. */
#pragma once

#include <cluster/cluster.h>

/* Few and small slots: a lost one shows, and a payload needs few stores to outgrow them. */
#define SCRIPT_HUB_OPTIONS(hub_path)                             \
    (&(cluster_hub_options){.size = sizeof(cluster_hub_options), \
                            .path = (hub_path),                  \
                            .max_guests = (hub_path) ? 2 : 0,    \
                            .max_payload = 65536,                \
                            .ring_size = 8,                      \
                            .max_streams = 4,                    \
                            .slot_size = 64,                     \
                            .slots = 4})

#define SCRIPT_TIMEOUT_NS (20 * CLUSTER_SEC)

/* Adds the methods that the other side calls. */
int script_serve(cluster_loop *loop);

/* Calls and streams, and checks all that comes back. -EILSEQ if either side got wrong bytes. */
int script_play(cluster_peer *peer);

/* Has the peer quit its loop. */
int script_dismiss(cluster_peer *peer);
