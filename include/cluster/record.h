/*
 * A cluster record says who was in a cluster at one moment, and is signed by clusterd. A member
 * uses it to learn who its peers are. Its bytes can also be passed to anybody who has the daemon's
 * key. A record never changes, so any thread may read it.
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
    pid_t pid;            /* these three as clusterd sees them */
    uid_t uid;
    gid_t gid;
} cluster_identity;

/*
 * Fetches the present record of the member's cluster and verifies it. Free it with
 * cluster_record_free(). It waits for the daemon, and runs no handler. -ECONNRESET without one.
 */
int cluster_member_record(cluster_member *member, cluster_record **ret);

/* The key that signs records, as the daemon gave it at the join. Valid as long as the member. */
const uint8_t *cluster_member_daemon_key(const cluster_member *member);

/*
 * Tells who is, or last was, at the other end of one of the member's peers. -ENOENT if the record
 * does not list that process: it has gone, or came later. -ESTALE if the record is of another
 * cluster or generation.
 */
int cluster_member_identify(const cluster_member *member, const cluster_record *record,
                            const cluster_peer *peer, const cluster_identity **ret);

/* Makes a record of a copy of the bytes. -EKEYREJECTED unless that key signed them. */
int cluster_record_verify(const void *data, size_t size, const uint8_t key[CLUSTER_PUBLIC_KEY_SIZE],
                          cluster_record **ret);

void cluster_record_free(cluster_record *record);

/* What these return is valid as long as the record. */
const void *cluster_record_bytes(const cluster_record *record, size_t *ret_size);
const char *cluster_record_cluster(const cluster_record *record);
uint64_t cluster_record_generation(const cluster_record *record);
const uint8_t *cluster_record_manifest_digest(const cluster_record *record);

/* Its members, counting from 0; NULL past the last. */
const cluster_identity *cluster_record_member_at(const cluster_record *record, size_t index);

CLUSTER_END_DECLS

#endif
