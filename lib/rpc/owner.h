/*
 * What hubs and memberships need from the layer below them: a place in the loop, and peers to hand
 * connections to. Unless it says otherwise, a function is for the loop's own thread.
 */
#pragma once

#include <sys/types.h>

#include <cluster/common.h>

#include "base/list.h"
#include "segment/status.h"
#include "segment/vitals.h"

/* Keeps the loop's memory, but not its service, past cluster_loop_free(). For any thread. */
cluster_loop *loop_ref(cluster_loop *loop);
void loop_unref(cluster_loop *loop);

/* 0 if the loop can be used; -ECHILD in a forked child, -ESHUTDOWN once it was freed. */
int loop_check(const cluster_loop *loop);

/* Whether this is a forked child, which must not write to what it shares with its parent. */
bool loop_forked(const cluster_loop *loop);

/* A descriptor that the loop polls, level-triggered. `ready` may run inside any wait. */
struct watch {
    int fd; /* not owned */
    void (*ready)(struct watch *watch, uint32_t epoll_events);
};

int watch_add(cluster_loop *loop, struct watch *watch, uint32_t epoll_events);
void watch_remove(cluster_loop *loop, struct watch *watch);

/* A one-shot timer. Starting it again moves it; stopping a stopped one is harmless. */
struct timer {
    struct list node;
    uint64_t deadline_ns;
    void (*expired)(struct timer *timer);
};

void timer_init(struct timer *timer, void (*expired)(struct timer *timer));
void timer_start(cluster_loop *loop, struct timer *timer, uint64_t deadline_ns);
void timer_stop(struct timer *timer);

/*
 * Something that keeps cluster_loop_run() going. cluster_loop_free() removes those that are left
 * and calls their `close`, after it has said goodbye on every connection.
 */
struct tenant {
    struct list node;
    void (*close)(struct tenant *tenant);
};

void tenant_add(cluster_loop *loop, struct tenant *tenant, void (*close)(struct tenant *tenant));

/*
 * It no longer keeps cluster_loop_run() going, but is still closed with the loop. If `error` is
 * not 0, cluster_loop_run() will end with it and `text`.
 */
void tenant_finish(cluster_loop *loop, struct tenant *tenant, int error, const char *text);

/* The one that the loop has on behalf of a user who holds no handle on it, or NULL. */
struct tenant *loop_own_tenant(const cluster_loop *loop);
void loop_set_own_tenant(cluster_loop *loop, struct tenant *tenant);

/* Harmless the second time. */
void tenant_remove(struct tenant *tenant);

/*
 * Makes a peer with one reference and no connection, on the loop that `home` places it on. Calls
 * to it wait until it gets a connection or is retired. Each peer must be retired in the end.
 */
int peer_new(cluster_loop *home, const char *name, cluster_peer **ret);

/*
 * No connection will follow, and the present one ends with `error`. For any thread: it takes
 * effect when the peer's loop next runs, in order with channel_open(), and runs no handler itself.
 */
void peer_retire(cluster_peer *peer, int error, const char *reason);

/* One end of a channel, as clusterd hands it to a member. */
struct channel_end {
    int segment;
    int doorbell;
    int pidfd; /* the other end's process, or -1 */
    pid_t pid; /* for display; 0 if unknown */
    bool is_host;
    bool only;                  /* the peer ends with this connection */
    struct status_gate cluster; /* these words stay mapped until `released` */
    struct status_gate channel;
    struct vitals *vitals; /* likewise; or NULL */

    /* Runs just before `released`, while the descriptors are still open; or NULL. `starved` says
     * that we ended the link for want of memory or the like. */
    void (*releasing)(void *userdata, bool starved);

    /* Runs once the segment is unmapped, on the thread of the peer's loop; also in a forked child.
     */
    void (*released)(void *userdata);
    void *userdata;
};

/*
 * Checks and maps a channel and makes it the peer's connection, in place of any earlier one. It
 * always takes the descriptors; after an error `released` does not run. For any thread, like
 * peer_retire(). The connection ends by itself when a gate closes and the doorbell is shut down,
 * when the process dies, or at a goodbye.
 */
int channel_open(cluster_peer *peer, const struct channel_end *end);
