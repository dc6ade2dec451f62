/* The host's side of a hub. */
#pragma once

#include <cluster/hub.h>

#include "rpc/link.h"
#include "segment/limits.h"

struct cluster_hub {
    cluster_loop *loop;
    struct tenant tenant;
    struct geometry geometry;
    bool closed;

    /* Only with a shared file. */
    struct segment *shared;
    char *path;
    char *door_path;
    struct watch door; /* the rendezvous socket */
    struct timer door_retry;
    struct timer scan;

    /* A guest may live on another thread's loop, and gives its entry back from there. */
    _Atomic unsigned refs;
    pthread_mutex_t lock; /* guards what follows, and changes to `shared` */
    struct list guests;
    bool taken[SEGMENT_GUESTS_MAX];
    uint32_t epochs[SEGMENT_GUESTS_MAX]; /* as each entry was left */
};

/* An entry that is set aside for a guest. It holds a reference to the segment. */
struct seat {
    struct segment *segment;
    unsigned index;
    uint32_t epoch;
};

/* hub.c */

/* In the shared file, or in a new sealed segment. -EUSERS if the file is full. */
int hub_reserve(cluster_hub *hub, const char *name, struct seat *ret);

/*
 * Takes an entry that a plain guest has walked into. Returns 1 if it did, 0 if the entry is Empty,
 * and -EBUSY if it is ours already.
 */
int hub_take_occupied(cluster_hub *hub, unsigned index, struct seat *ret);

/* Gives back a seat that got no guest. Harmless once hub_admit() has taken it. */
void hub_unreserve(cluster_hub *hub, struct seat *seat);

/* Makes the guest a peer. It always takes the seat and the descriptors. ret may be NULL. */
int hub_admit(cluster_hub *hub, const char *name, struct seat *seat, struct process_handles process,
              cluster_peer **ret);

/* hubfile.c */

/* Creates the file, empty and locked, in place of a stale one. Returns its descriptor. */
int hub_file_create(const char *path, mode_t mode);

/* The path of the rendezvous socket, to be freed; NULL when out of memory. */
char *hub_door_path(const char *path);

/* walkin.c */

void walkin_init(cluster_hub *hub);
int walkin_open(cluster_hub *hub, mode_t mode);
void walkin_close(cluster_hub *hub);

/* Looks for plain guests for as long as there is an entry that they could take. */
void walkin_scan_soon(cluster_hub *hub);
