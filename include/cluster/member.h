/*
 * A member is a process in one role of a cluster. clusterd checks who it is and hands it the
 * channels that the manifest gives that role; each shows up as a peer. The daemon is not on the
 * path of a call, so a member goes on working if the daemon dies, and its loop takes up with the
 * next one by itself. A function that waits for the daemon gives -ECONNRESET once there has been
 * none for two seconds, or for `wait_ns` if that is longer.
 *
 * A revoke needs nothing from you but to keep the loop running and to give back what you have
 * borrowed. The library then unmaps the channels and tells the daemon. A member that the revoke
 * names, and that has not done so within the manifest's quiesce_timeout, is killed.
 */
#ifndef CLUSTER_MEMBER_H
#define CLUSTER_MEMBER_H

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

typedef struct cluster_member cluster_member;

/* Set `size` to sizeof the struct. Zero means the default everywhere else. */
typedef struct cluster_member_options {
    size_t size;
    const char *cluster;     /* the one that this process was started in */
    const char *role;        /* needed with `cluster` */
    const char *runtime_dir; /* where clusterd listens; $CLUSTER_RUNTIME_DIR, or the usual place */
    uint64_t generation;     /* refuse any other generation of the cluster; take the present one */
    uint64_t timeout_ns;     /* for each answer of the daemon; 30 s */
    const uint8_t *secret_key; /* for a `key` principal: Ed25519, the 64 bytes of libsodium */
    uint64_t wait_ns;          /* for a daemon to be started, up to CLUSTER_FOREVER; not at all */
} cluster_member_options;

/*
 * Joins a cluster, and serves its peers on `loop`. With NULL options that is the cluster which
 * this process was started in, by clusterd or by `clusterctl join`. It waits for the daemon's
 * answer but not for other members, and runs no handler. A process may join several clusters.
 *   -ENOTCONN     no cluster is named, and this process was not started in one
 *   -ECONNREFUSED no daemon is running, and none came within `wait_ns`
 *   -EACCES       no role of that name admits this process
 *   -EUSERS       the role is taken
 *   -ESTALE       the cluster is of another generation
 *   -EKEYREVOKED  the cluster or the role was revoked
 *   -ESHUTDOWN    this process was a standby, which waits here without a timeout, and is not needed
 */
int cluster_member_join(cluster_loop *loop, const cluster_member_options *options,
                        cluster_member **ret);

/*
 * The membership that cluster_loop_attach() made, for a plugin that wants more of it, such as its
 * watchdog. The loop owns it. NULL if the plugin is not in a cluster.
 */
cluster_member *cluster_loop_member(const cluster_loop *loop);

/*
 * Leaves: peers see a planned exit, and calls in flight fail with -ESHUTDOWN. It does not wait.
 * The channels are unmapped when their loop next runs or is freed.
 */
void cluster_member_free(cluster_member *member);

/*
 * 0 while it is a member. Afterwards -EKEYREVOKED if it or its cluster was revoked, -ESHUTDOWN if
 * it was told to leave or its loop was freed, or the error that made it give up.
 */
int cluster_member_status(const cluster_member *member);

/* The names of its cluster and its role, valid as long as the member. */
const char *cluster_member_cluster(const cluster_member *member);
const char *cluster_member_role(const cluster_member *member);

/* Counts the times that a cluster of that name has been formed. */
uint64_t cluster_member_generation(const cluster_member *member);

/*
 * Gives a reference, for cluster_peer_unref(), to the peer in `role`. It is there from the join
 * on and outlives restarts: a call waits until the boot gate has opened and the role is filled.
 * -ENOENT if the manifest has no channel to that role. -ENOTUNIQ if the role has `instances`:
 * each of those is a peer that connects once, so see cluster_loop_on_peer().
 *
 * The answer follows a manifest that is applied later, once the loop has run. A peer ends for good
 * if its channel is removed. While a role has or has just had `instances`, a peer that was got
 * earlier ends with its connection; then ask again.
 */
int cluster_member_peer(cluster_member *member, const char *role, cluster_peer **ret);

/*
 * Gives a reference to one of its present peers, connected or not, counting from 0; -ENOENT past
 * the last. Roles come first and keep their places. The rest may change whenever the loop runs.
 */
int cluster_member_peer_at(cluster_member *member, size_t index, cluster_peer **ret);

/* Whether `peer` is one of its present peers, and the manifest makes this member its host. */
bool cluster_member_is_host(const cluster_member *member, const cluster_peer *peer);

/*
 * Opens a further channel to the process behind `beside`, which is a connected peer in a role, and
 * gives a reference to its peer. That peer connects once, and shows up as a new one at the other
 * end too; cluster_peer_close() ends it. It waits for the daemon, and runs no handler.
 * -ENOTCONN if `beside` is not connected, -ENOSPC if this member has opened 256 already.
 */
int cluster_member_open_channel(cluster_member *member, const cluster_peer *beside,
                                cluster_peer **ret);

/*
 * These revoke its own cluster, one role in it, or the channels from one role to another. `reason`
 * may be NULL. They return once the traffic has stopped, and run no handler. Run the loop
 * afterwards, like any member in a revoke. -EACCES unless its role has the cap `revoke`.
 */
int cluster_member_revoke(cluster_member *member, const char *reason);
int cluster_member_revoke_role(cluster_member *member, const char *role, const char *reason);
int cluster_member_revoke_channel(cluster_member *member, const char *host, const char *guest,
                                  const char *reason);

/*
 * Shows that this member is alive. One that has a watchdog, from its manifest or from the function
 * below, is killed as crashed if a whole timeout passes without a kick; so kick twice as often. It
 * makes no system call and is safe on any thread. Without a watchdog, with NULL, or in a forked
 * child, it does nothing.
 */
void cluster_member_watchdog_kick(cluster_member *member);

/*
 * Starts a watchdog, in place of any that the member has. The timeout counts from now. It waits for
 * the daemon, and runs no handler. -ERANGE below 10 ms; -EOPNOTSUPP for a member that joined from
 * outside, which clusterd could not restart.
 */
int cluster_member_watchdog_register(cluster_member *member, uint64_t timeout_ns);

/* Ends the watchdog, also one from the manifest, for this process. Otherwise like the above. */
int cluster_member_watchdog_cancel(cluster_member *member);

CLUSTER_END_DECLS

#endif
