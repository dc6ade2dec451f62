/*
 * cluster_record - the signed list of who is in a cluster
 *
 * A record says who was in a cluster at one moment, and is signed by clusterd(8). A member uses it
 * to learn who its peers are. Its bytes can also be passed to anybody who has the daemon's key.
 *
 * Waiting.   Only cluster_member_record() waits. It blocks the thread, and runs no handler.
 * Threads.   A record never changes, so any thread may verify and read one. A function that takes a
 *            member is for the thread of its loop.
 * Fork.      A record stays valid in a forked child, but cluster_member_record() returns -ECHILD
 *            there.
 */
#ifndef CLUSTER_RECORD_H
#define CLUSTER_RECORD_H

#include <sys/types.h>

#include <cluster/member.h>

CLUSTER_BEGIN_DECLS

#define CLUSTER_PUBLIC_KEY_SIZE 32 /* Ed25519 */
#define CLUSTER_DIGEST_SIZE     32 /* SHA-256 */

typedef struct cluster_record cluster_record;

/* One member. Its record owns it. Fields may be added at the end. */
typedef struct cluster_identity {
    const char *role;     /* "@caller" for somebody who is running `clusterctl call` */
    uint64_t incarnation; /* counts the processes that have been this instance, from 1 */
    uint32_t instance;    /* counts from 0 */
    pid_t pid;            /* as clusterd sees it */
    uid_t uid;            /* likewise */
    gid_t gid;            /* likewise */
} cluster_identity;

/*
 * Fetches the present record of the member's cluster and verifies it. Free it with
 * cluster_record_free(). It waits for the daemon, and fails as cluster_member(3) says of that.
 */
int cluster_member_record(cluster_member *member, cluster_record **ret);

/*
 * Returns the key that signs records, as the daemon gave it at the join. It has
 * CLUSTER_PUBLIC_KEY_SIZE bytes, and is valid as long as the member.
 */
const uint8_t *cluster_member_daemon_key(const cluster_member *member);

/*
 * Tells who is, or last was, at the other end of one of the member's peers. The record owns *ret.
 *   -ENOENT  the record does not list that process: it has gone, or came later
 *   -ESTALE  the record is of another cluster or generation
 */
int cluster_member_identify(const cluster_member *member, const cluster_record *record,
                            const cluster_peer *peer, const cluster_identity **ret);

/*
 * Makes a record of a copy of the bytes, to be freed with cluster_record_free().
 *   -EKEYREJECTED     that key did not sign them
 *   -EBADMSG          they are signed, but are no record
 *   -EPROTONOSUPPORT  they are of another version of the format
 */
int cluster_record_verify(const void *data, size_t size, const uint8_t key[CLUSTER_PUBLIC_KEY_SIZE],
                          cluster_record **ret);

/* Frees the record, and all that the functions below have returned of it. */
void cluster_record_free(cluster_record *record);

/* Returns its signed bytes, for cluster_record_verify() elsewhere. */
const void *cluster_record_bytes(const cluster_record *record, size_t *ret_size);

/* Return the name and the generation of its cluster. */
const char *cluster_record_cluster(const cluster_record *record);
uint64_t cluster_record_generation(const cluster_record *record);

/* Returns the digest of the cluster's manifest, which has CLUSTER_DIGEST_SIZE bytes. */
const uint8_t *cluster_record_manifest_digest(const cluster_record *record);

/* Returns one of its members, counting from 0; NULL past the last. */
const cluster_identity *cluster_record_member_at(const cluster_record *record, size_t index);

CLUSTER_END_DECLS

#endif
