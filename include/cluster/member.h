/*
 * cluster_member - take part in a cluster
 *
 * A member is a process in one role of a cluster. clusterd(8) checks who it is and hands it the
 * channels that the cluster-manifest(5) gives that role; each shows up as a peer. The daemon is not
 * on the path of a call, so a member goes on working if the daemon dies, and its loop takes up with
 * the next one by itself.
 *
 * A revoke needs nothing from you but to keep the loop running and to give back what you have
 * borrowed. The library then unmaps the channels and tells the daemon. A member that the revoke
 * names, and that has not done so within the manifest's quiesce_timeout, is killed.
 *
 * Errors.    A function that waits for the daemon may give the error of cluster_member_status(),
 *            or:
 *              -ETIMEDOUT   the daemon did not answer within the options' timeout_ns
 *              -ECONNRESET  there has been no daemon for two seconds, or for the options' wait_ns
 *                           if that is longer
 * Waiting.   A function that waits for the daemon says so. It blocks the thread, and runs no
 *            handler. The others do not wait.
 */
#ifndef CLUSTER_MEMBER_H
#define CLUSTER_MEMBER_H

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

typedef struct cluster_member cluster_member;

/*
 * Which cluster to join, and how. `role`, runtime_dir, `generation` and secret_key need `cluster`.
 */
typedef struct cluster_member_options {
    size_t size;
    const char *cluster;       /* its name; default the one that this process was started in */
    const char *role;          /* needed with `cluster` */
    const char *runtime_dir;   /* of clusterd; default $CLUSTER_RUNTIME_DIR, or the usual one */
    uint64_t generation;       /* the only one to accept; default the present one */
    uint64_t timeout_ns;       /* for each answer of the daemon; default 30 s */
    const uint8_t *secret_key; /* for a `key` principal: Ed25519, the 64 bytes of libsodium */
    uint64_t wait_ns;          /* for a daemon to start, up to CLUSTER_FOREVER; default none */
} cluster_member_options;

/*
 * Joins a cluster, and serves its peers on `loop`. With NULL options that is the cluster which this
 * process was started in, by clusterd or by `clusterctl join`. It waits for the daemon but not for
 * other members. A process may join several clusters. Leave with cluster_member_free().
 *   -ENOTCONN      no cluster is named, and this process was not started in one
 *   -ECONNREFUSED  no daemon is running, and none came within wait_ns
 *   -EACCES        no role of that name admits this process
 *   -EUSERS        the role is taken
 *   -EDQUOT        this user has too many connections to the daemon, or asks it too often
 *   -ESTALE        the cluster is of another generation
 *   -EKEYREVOKED   the cluster or the role was revoked
 *   -ESHUTDOWN     this process was a standby, which waits here without a timeout, and is not
 *                  needed
 */
int cluster_member_join(cluster_loop *loop, const cluster_member_options *options,
                        cluster_member **ret);

/*
 * Returns the membership that cluster_loop_attach() made, for a plugin that wants more of it, such
 * as its watchdog; NULL if the plugin is not in a cluster. The loop owns it, so don't free it.
 */
cluster_member *cluster_loop_member(const cluster_loop *loop);

/*
 * Leaves, and frees the member: peers see a planned exit, and calls in flight fail with -ESHUTDOWN.
 * The channels are unmapped when their loop next runs or is freed.
 */
void cluster_member_free(cluster_member *member);

/*
 * Returns 0 while it is a member. Afterwards it returns the error that made it give up, or:
 *   -EKEYREVOKED  it or its cluster was revoked
 *   -ESHUTDOWN    it was told to leave, or its loop was freed
 */
int cluster_member_status(const cluster_member *member);

/* Return the names of its cluster and its role, which are valid as long as the member. */
const char *cluster_member_cluster(const cluster_member *member);
const char *cluster_member_role(const cluster_member *member);

/* Returns the cluster's generation, which counts the times that one of that name was formed. */
uint64_t cluster_member_generation(const cluster_member *member);

/*
 * Gives a reference, for cluster_peer_unref(), to the peer in `role`. It is there from the join on
 * and outlives restarts: a call waits until the boot gate has opened and the role is filled.
 *
 * The answer follows a manifest that is applied later, once the loop has run. A peer ends for good
 * if its channel is removed. While a role has or has just had `instances`, a peer that was got
 * earlier ends with its connection; then ask again.
 *   -ENOENT    the manifest has no channel to that role
 *   -ENOTUNIQ  the role has `instances`. Each of those is a peer that connects once, so see
 *              cluster_loop_on_peer().
 */
int cluster_member_peer(cluster_member *member, const char *role, cluster_peer **ret);

/*
 * Gives a reference to one of its present peers, connected or not, counting from 0. Roles come
 * first and keep their places. The rest may change whenever the loop runs.
 *   -ENOENT  `index` is past the last
 */
int cluster_member_peer_at(cluster_member *member, size_t index, cluster_peer **ret);

/* Tells whether `peer` is one of its present peers, and the manifest makes this member its host. */
bool cluster_member_is_host(const cluster_member *member, const cluster_peer *peer);

/*
 * Opens a further channel to the process behind `beside`, which is a connected peer in a role, and
 * gives a reference to its peer. That peer connects once, and shows up as a new one at the other
 * end too; cluster_peer_close() ends it. It waits for the daemon.
 *   -ENOTCONN  `beside` is not connected
 *   -ENOSPC    this member has opened 256 already, or the daemon has no room for another channel
 *   -EDQUOT    this member asks the daemon too often: over 500 times a second, after 2000 at once
 */
int cluster_member_open_channel(cluster_member *member, const cluster_peer *beside,
                                cluster_peer **ret);

/*
 * Revoke its own cluster, one role in it, or the channels from one role to another. `reason` may be
 * NULL. They wait for the daemon, and return once the traffic has stopped. Run the loop afterwards,
 * like any member in a revoke.
 *   -EACCES  its role does not have the cap `revoke`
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
 * the daemon.
 *   -ERANGE      timeout_ns is below 10 ms
 *   -EINVAL      it is 0
 *   -EOPNOTSUPP  the member joined from outside, so clusterd could not restart it
 */
int cluster_member_watchdog_register(cluster_member *member, uint64_t timeout_ns);

/*
 * Ends the watchdog, also one from the manifest, for this process. It waits for the daemon.
 *   -EOPNOTSUPP  the member joined from outside
 */
int cluster_member_watchdog_cancel(cluster_member *member);

CLUSTER_END_DECLS

#endif
