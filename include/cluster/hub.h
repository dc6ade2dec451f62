/*
 * cluster_hub - start plugins and talk to them, with no daemon
 *
 * A hub is a host and its guests. By default each spawned guest gets a sealed segment of its own,
 * and can neither read nor harm another's. With a path, all guests share one file and may also walk
 * in by themselves; that is for processes that trust each other. There, a guest that is dropped for
 * silence or for breaking a rule may see what it borrows wiped.
 *
 * Waiting.   Only cluster_hub_connect() waits for another process, and it does not run the loop.
 */
#ifndef CLUSTER_HUB_H
#define CLUSTER_HUB_H

#include <sys/types.h>

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

typedef struct cluster_hub cluster_hub;

/* How a hub is laid out. The host's values hold for both sides. */
typedef struct cluster_hub_options {
    size_t size;
    const char *path;       /* a shared file, with a socket at PATH.sock; default none */
    uint64_t heartbeat_ns;  /* from 10 ms: a guest silent for twice this is dropped; default off */
    uint32_t mode;          /* of the shared file and its socket; default 0600 */
    uint32_t max_guests;    /* in the shared file, at most 255; default 16 */
    uint32_t max_payload;   /* bytes in one request or reply, 64 to 1 GiB; default 32 MiB */
    uint32_t stream_credit; /* bytes that one stream may have unread; default 4 MiB */
    uint32_t max_streams;   /* stream ids per guest, half of them for each side; default 64 */
    uint32_t ring_size;     /* entries in each ring, a power of two; default 256 */
    uint32_t slot_size;     /* of the fixed pools, a multiple of 8; default by max_guests */
    uint32_t slots;         /* in each fixed pool, at least max_guests; default by max_guests */
} cluster_hub_options;

/* A flag of cluster_spawn_options. Never kill the guest: not at our end, nor after a goodbye. */
#define CLUSTER_SPAWN_OUTLIVE_HOST UINT64_C(1)

/* How a guest is started. */
typedef struct cluster_spawn_options {
    size_t size;
    const char *name;         /* for cluster_peer_name(); default the program's file name */
    char *const *environment; /* ends with NULL; default this process's own */
    uint64_t stop_timeout_ns; /* from a goodbye to SIGKILL; default 1 s */
    uint64_t flags;           /* CLUSTER_SPAWN_* */
} cluster_spawn_options;

/*
 * Makes a hub whose guests are served by `loop`, to be freed with cluster_hub_free(). `options` may
 * be NULL. A file that a dead host left at the path is replaced.
 *   -EADDRINUSE  a host that lives has that path
 *   -EEXIST      the file there is no hub at all
 *   -EINVAL      an option is out of range, or is for a shared file and there is no path
 */
int cluster_hub_new(cluster_loop *loop, const cluster_hub_options *options, cluster_hub **ret);

/* Says goodbye to all guests and removes the file. It does not wait: their loops reap them. */
void cluster_hub_free(cluster_hub *hub);

/*
 * Starts a guest, with its ticket added to the end of argv and argv[0] looked up in PATH. It does
 * not wait for the guest to attach; the first call does. The library reaps the child, and the
 * kernel kills it when this process ends, unless it has CLUSTER_SPAWN_OUTLIVE_HOST.
 *
 * `options` and ret may be NULL. *ret is a reference, for cluster_peer_unref().
 *   -ENOENT  there is no such program; any other error of posix_spawnp(3) is passed on too
 *   -EUSERS  the shared file is full
 */
int cluster_hub_spawn(cluster_hub *hub, char *const argv[], const cluster_spawn_options *options,
                      cluster_peer **ret);

/*
 * Walks into the hub at `path` as a guest, waiting up to timeout_ns for its host to answer. ret may
 * be NULL. *ret is a reference to the host, for cluster_peer_unref().
 *   -ENOENT        there is no such file
 *   -EACCES        its mode does not admit this user
 *   -EPROTO        it is no hub
 *   -ECONNREFUSED  its host has died
 *   -EUSERS        it is full
 *   -ETIMEDOUT     its host is not running its loop
 *   -EINVAL        timeout_ns is 0
 */
int cluster_hub_connect(cluster_loop *loop, const char *path, uint64_t timeout_ns,
                        cluster_peer **ret);

CLUSTER_END_DECLS

#endif
