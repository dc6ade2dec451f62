/* The public face of a cluster record. Its format is in control/roster.h. */
#include <sodium.h>
#include <string.h>

#include <cluster/peer.h>
#include <cluster/record.h>

#include "base/error.h"
#include "control/enclosure.h"
#include "control/roster.h"
#include "member/member.h"

struct cluster_record {
    struct roster roster;
    cluster_identity *identities; /* in the order of the roster's members */
    size_t size;
    uint8_t data[];
};

DEFINE_CLEANUP(cluster_record *, cluster_record_free);

int cluster_record_verify(const void *data, size_t size, const uint8_t key[CLUSTER_PUBLIC_KEY_SIZE],
                          cluster_record **ret) {
    require_argument(data && key && ret);

    if (size > ROSTER_SIZE_MAX)
        return error_set(-EKEYREJECTED, "%zu bytes are more than any record that clusterd signs",
                         size);
    if (sodium_init() < 0)
        return error_set(-EIO, "cannot initialise libsodium");

    CLEANUP(cluster_record_freep) cluster_record *record = calloc(1, sizeof(*record) + size);
    if (!record)
        return error_no_memory();

    /* The original may lie in shared memory, and change after it was checked. */
    memcpy(record->data, data, size);
    record->size = size;
    int r = roster_verify(record->data, size, key, &record->roster);
    if (r < 0)
        return r;

    record->identities = calloc(record->roster.n_members + 1, sizeof(cluster_identity));
    if (!record->identities)
        return error_no_memory();

    for (uint32_t i = 0; i < record->roster.n_members; i++) {
        const struct roster_member *member = &record->roster.members[i];

        record->identities[i] = (cluster_identity){
            member->role, member->incarnation, member->instance,
            member->pid,  member->uid,         member->gid,
        };
    }
    *ret = TAKE(record);
    return 0;
}

void cluster_record_free(cluster_record *record) {
    if (!record)
        return;

    roster_deinit(&record->roster);
    free(record->identities);
    free(record);
}

int cluster_member_record(cluster_member *member, cluster_record **ret) {
    CLEANUP(control_message_deinit) struct control_message answer = {0};
    struct control_message question = {.type = CONTROL_REQUEST, .request.operation = "record"};
    CLEANUP(freep) char *data = NULL;
    size_t size;

    require_argument(member && ret);

    memcpy(question.request.cluster, member->welcome.cluster, CONTROL_NAME_SIZE);
    int r = line_ask(member, &question, CONTROL_RESULT, &answer);
    if (r >= 0)
        r = enclosure_read(answer.n_fds == 1 ? answer.fds[0] : -1, ROSTER_SIZE_MAX, &data, &size);
    return r < 0 ? r : cluster_record_verify(data, size, member->welcome.daemon_key, ret);
}

const uint8_t *cluster_member_daemon_key(const cluster_member *member) {
    return member->welcome.daemon_key;
}

int cluster_member_identify(const cluster_member *member, const cluster_record *record,
                            const cluster_peer *peer, const cluster_identity **ret) {
    require_argument(member && record && peer && ret);

    const struct roster *roster = &record->roster;
    if (roster->generation != member->welcome.generation ||
        strcmp(roster->cluster, member->welcome.cluster) != 0)
        return error_set(-ESTALE, "the record is not of this generation of %s; fetch it anew",
                         member->welcome.cluster);

    const struct contact *contact = contacts_find(member, peer);
    for (uint32_t i = 0; contact && i < roster->n_members; i++) {
        if (roster->members[i].id == contact->member) {
            *ret = &record->identities[i];
            return 0;
        }
    }
    return error_set(-ENOENT,
                     "the record does not list the process behind %s; fetch it anew once that "
                     "peer has connected",
                     cluster_peer_name(peer));
}

const void *cluster_record_bytes(const cluster_record *record, size_t *ret_size) {
    if (ret_size)
        *ret_size = record->size;
    return record->data;
}

const char *cluster_record_cluster(const cluster_record *record) {
    return record->roster.cluster;
}

uint64_t cluster_record_generation(const cluster_record *record) {
    return record->roster.generation;
}

const uint8_t *cluster_record_manifest_digest(const cluster_record *record) {
    return record->roster.manifest_digest;
}

const cluster_identity *cluster_record_member_at(const cluster_record *record, size_t index) {
    return index < record->roster.n_members ? &record->identities[index] : NULL;
}
