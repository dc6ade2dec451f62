/*
 * cluster_loop - serve methods and wait for peers
 *
 * A loop holds one thread's peers and handlers, and does all the waiting. Run it with
 * cluster_loop_run(), or from another event loop through cluster_loop_fd(). It starts no thread and
 * installs no signal handler.
 *
 * Peers come to it from cluster_hub_spawn(), cluster_hub_connect() and cluster_member_join(), or in
 * a plugin from cluster_loop_attach().
 */
#ifndef CLUSTER_LOOP_H
#define CLUSTER_LOOP_H

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

/* What has happened to a peer. Later versions may add more, so ignore what you don't know. */
typedef enum cluster_peer_event {
    CLUSTER_PEER_CONNECTED,    /* it can be called; a cluster's role repeats this per restart */
    CLUSTER_PEER_DISCONNECTED, /* it is gone, or never attached; see cluster_peer_status() */
    CLUSTER_PEER_WRITABLE,     /* a call that got -EAGAIN is worth sending again */
} cluster_peer_event;

/*
 * Answers a request, as with cluster_request_reply(). If it returns without having answered or
 * deferred, its result is the answer: an empty reply for 0 or more, and cluster_request_fail() for
 * an error. So don't pass on the -ENOSYS or -EBADMSG of a call of your own, which the caller would
 * take for its.
 */
typedef int (*cluster_method_fn)(cluster_request *request, void *userdata);

/* Hears of an event. The peer is valid until this returns; cluster_peer_ref() keeps it. */
typedef void (*cluster_peer_fn)(cluster_peer *peer, cluster_peer_event event, void *userdata);

/* Chooses the loop that a new peer will live on. NULL means the loop that is asking. */
typedef cluster_loop *(*cluster_place_fn)(const char *peer_name, void *userdata);

/* Makes an empty loop, to be freed with cluster_loop_free(). */
int cluster_loop_new(cluster_loop **ret);

/*
 * Says goodbye to every peer and frees the loop. Handlers still hear of the peers and calls that
 * this ends. It waits up to a second for replies that are still queued, and then for spawned guests
 * to exit, which are killed after their stop timeout.
 *
 * It must not be called from one of the loop's handlers. Other handles may be freed before or
 * after.
 */
void cluster_loop_free(cluster_loop *loop);

/*
 * Serves a method to all of the loop's peers.
 *   -EEXIST  it already has a handler
 */
int cluster_loop_add_method(cluster_loop *loop, uint64_t method, cluster_method_fn handler,
                            void *userdata);

/*
 * Stops serving a method, also from within its handler. Requests that it has deferred must still be
 * answered.
 *   -ENOENT  it has no handler
 */
int cluster_loop_remove_method(cluster_loop *loop, uint64_t method);

/* Frees a method's userdata, and must not use the loop. */
typedef void (*cluster_release_fn)(void *userdata);

/*
 * Has `release` run once, when the method is removed or the loop is freed. It replaces the one set
 * before; NULL sets none.
 *   -ENOENT  the method has no handler
 */
int cluster_loop_on_method_end(cluster_loop *loop, uint64_t method, cluster_release_fn release);

/* Reports peers that come and go. It replaces the handler set before; NULL sets none. */
void cluster_loop_on_peer(cluster_loop *loop, cluster_peer_fn handler, void *userdata);

/*
 * Spreads peers over threads: asks `place` about each new peer of this loop's hubs and
 * memberships. The peer stays on the chosen loop for life, is served by that loop's handlers and
 * belongs to its thread. That loop must not be freed while `place` may still return it. To keep it
 * serving after its last peer has ended, call cluster_loop_run() again.
 */
void cluster_loop_place_peers(cluster_loop *loop, cluster_place_fn place, void *userdata);

/*
 * Connects a plugin to whoever started it, so that one program works in every setting. It looks in
 * argv for one of these, and ignores other arguments:
 *   --hub-path=PATH --peer-id=N --doorbell-fd=FD  a spawn ticket
 *   --hub-path=PATH                               a shared hub file to walk into
 * With neither it joins the cluster that this process was started in; see cluster_loop_member(). If
 * that was revoked meanwhile, this succeeds and cluster_loop_run() returns at once.
 *
 * The loop owns the connection. This may wait for the host or the daemon to answer, but runs no
 * handler. It has the errors of cluster_hub_connect() and cluster_member_join(), and:
 *   -ENOTCONN  nobody started this program as a plugin
 *   -EINVAL    the ticket is incomplete or malformed
 *   -EBADF     the ticket's doorbell was not passed on to this process
 */
int cluster_loop_attach(cluster_loop *loop, int argc, char *const argv[]);

/*
 * Waits and serves until cluster_loop_quit(), or until the last peer, hub or membership has ended.
 * Returns 0, also after a goodbye or a revoke, or the error if this process lost its host or its
 * membership. A loop that has had none of those waits for its first, which only
 * cluster_loop_place_peers() can give it then.
 */
int cluster_loop_run(cluster_loop *loop);

/*
 * For those who run the loop by other means: returns 1 while cluster_loop_run() would go on
 * serving, and afterwards what that would return.
 */
int cluster_loop_status(cluster_loop *loop);

/*
 * Makes cluster_loop_run() return, now or when it is next called. Any thread and any signal handler
 * may call it; NULL is fine.
 */
void cluster_loop_quit(cluster_loop *loop);

/*
 * Waits until something may have happened, handles it and returns 0, so call it until what you wait
 * for is true. With a timeout_ns of 0 it is cluster_loop_dispatch().
 *   -ETIMEDOUT  the time has passed
 */
int cluster_loop_wait(cluster_loop *loop, uint64_t timeout_ns);

/*
 * Returns a descriptor that is readable whenever cluster_loop_dispatch() has work, deadlines
 * included. Poll it level-triggered. The loop owns it.
 */
int cluster_loop_fd(cluster_loop *loop);

/* Handles a bounded amount of what is ready, without waiting. Returns 0, also if nothing was. */
int cluster_loop_dispatch(cluster_loop *loop);

CLUSTER_END_DECLS

#endif
