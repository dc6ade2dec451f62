/*
 * A hub is a host and its guests, with no daemon. By default each spawned guest gets a sealed
 * segment of its own, and can neither read nor harm another's. With a path, all guests share one
 * file and may also walk in by themselves; that is for processes that trust each other. There, a
 * guest that is dropped for silence or for breaking a rule may see what it borrows wiped.
 */
#ifndef CLUSTER_HUB_H
#define CLUSTER_HUB_H

#include <sys/types.h>

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

typedef struct cluster_hub cluster_hub;

/* Set `size` to sizeof the struct. Zero means the default everywhere else. */
typedef struct cluster_hub_options {
    size_t size;
    const char *path;       /* the shared file; its rendezvous socket is PATH.sock */
    uint64_t heartbeat_ns;  /* a guest that is silent for twice this is dropped; off */
    uint32_t mode;          /* of the shared file and its socket; 0600 */
    uint32_t max_guests;    /* in the shared file, at most 255; 16 */
    uint32_t max_payload;   /* bytes in one request or reply, at most 1 GiB; 32 MiB */
    uint32_t stream_credit; /* bytes that one stream may have unread; 4 MiB */
    uint32_t max_streams;   /* stream ids per guest, half of them for each side; 64 */
    uint32_t ring_size;     /* messages in each ring, a power of two; 256 */
    uint32_t slot_size;     /* of the fixed pools, a multiple of 8; see docs/hubs.md */
    uint32_t slots;         /* in each fixed pool, at least max_guests; see docs/hubs.md */
} cluster_hub_options;

enum {
    CLUSTER_SPAWN_OUTLIVE_HOST = 1 << 0, /* don't kill it when this process ends */
};

/* Set `size` to sizeof the struct. Zero means the default everywhere else. */
typedef struct cluster_spawn_options {
    size_t size;
    const char *name;         /* for cluster_peer_name(); the program's file name */
    char *const *environment; /* ends with NULL; this process's own */
    uint64_t stop_timeout_ns; /* from a goodbye to SIGKILL; 1 s */
    uint64_t flags;           /* CLUSTER_SPAWN_* */
} cluster_spawn_options;

/*
 * Makes a hub whose guests are served by `loop`; options may be NULL. A file that a dead host
 * left at the path is replaced. -EADDRINUSE if its host lives, -EEXIST if it is no hub at all.
 */
int cluster_hub_new(cluster_loop *loop, const cluster_hub_options *options, cluster_hub **ret);

/* Says goodbye to all guests and removes the file. It does not wait: their loops reap them. */
void cluster_hub_free(cluster_hub *hub);

/*
 * Starts a guest, with its ticket added to the end of argv and argv[0] looked up in PATH. It does
 * not wait for the guest to attach; the first call does. options and ret may be NULL; *ret is a
 * reference for cluster_peer_unref(). -EUSERS if the shared file is full.
 */
int cluster_hub_spawn(cluster_hub *hub, char *const argv[], const cluster_spawn_options *options,
                      cluster_peer **ret);

/*
 * Walks into the hub at `path` as a guest, waiting for its host to answer; runs no handler. *ret,
 * unless ret is NULL, is a reference to the host. -EUSERS if the hub is full.
 */
int cluster_hub_connect(cluster_loop *loop, const char *path, uint64_t timeout_ns,
                        cluster_peer **ret);

CLUSTER_END_DECLS

#endif
