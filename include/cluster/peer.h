/*
 * cluster_peer - another process, as this one sees it
 *
 * A peer is the same to a host, a guest and a cluster member, and either side can call the other
 * with cluster_peer_call(). A peer of a hub connects once. A peer that stands for a cluster's role
 * outlives restarts: calls in flight fail when it dies, and the next call waits for the new
 * incarnation.
 *
 * Ownership. Peers are counted. One that a function gives through `ret` is a reference for you to
 *            drop, and one that a handler is given is borrowed. A reference keeps the handle valid,
 *            also after its connection and its loop have ended.
 */
#ifndef CLUSTER_PEER_H
#define CLUSTER_PEER_H

#include <sys/types.h>

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

/* Takes a reference and returns the peer. Any thread may call it; NULL is fine. */
cluster_peer *cluster_peer_ref(cluster_peer *peer);

/* Drops a reference, which does not end the connection. Any thread may call it; NULL is fine. */
void cluster_peer_unref(cluster_peer *peer);

/*
 * Returns its role, or the name that it was spawned under; to a guest, its host is "host". The text
 * is valid as long as the peer. Any thread may call it.
 */
const char *cluster_peer_name(const cluster_peer *peer);

/* Returns the loop that it lives on, which the peer does not own. Any thread may call it. */
cluster_loop *cluster_peer_loop(const cluster_peer *peer);

/* Returns its process id in our namespace, for display; 0 if that is unknown or it is not there. */
pid_t cluster_peer_pid(const cluster_peer *peer);

/*
 * Returns 0 while it is connected and -ENOTCONN before that. Afterwards it returns the error that
 * ended the latest connection; see cluster_is_disconnect().
 */
int cluster_peer_status(const cluster_peer *peer);

/*
 * Returns why the latest connection ended, or "". After a violation it starts with the id of the
 * broken rule. It is printable text, valid until the loop runs again.
 */
const char *cluster_peer_reason(const cluster_peer *peer);

/* Waits until it is connected. Returns the error that ended it, if it will never connect again. */
int cluster_peer_wait(cluster_peer *peer, uint64_t timeout_ns);

/*
 * Returns the most bytes that one request or reply can carry, with its metadata; 0 unless the peer
 * is connected.
 */
size_t cluster_peer_max_payload(const cluster_peer *peer);

/*
 * Says goodbye for good, with a reason or NULL, and fails all calls and streams with -ESHUTDOWN. It
 * does not wait, and does not drop your reference. A spawned guest that has not exited after its
 * stop timeout is killed, unless it has CLUSTER_SPAWN_OUTLIVE_HOST.
 */
void cluster_peer_close(cluster_peer *peer, const char *reason);

/* Set and return a pointer of your own, which is NULL at first. */
void cluster_peer_set_userdata(cluster_peer *peer, void *userdata);
void *cluster_peer_userdata(const cluster_peer *peer);

CLUSTER_END_DECLS

#endif
