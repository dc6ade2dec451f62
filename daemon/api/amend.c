/*
 * The journal goes from the old manifest to the new in one commit, which also says what is to be
 * revoked, stopped and started. So a successor either amends the cluster itself, or finishes this.
 */
#include "api/amend.h"

#include <string.h>

#include "base/fd.h"
#include "loop/log.h"
#include "registry/digest.h"
#include "registry/gate.h"
#include "registry/layout.h"
#include "registry/ledger.h"
#include "registry/notes.h"
#include "registry/revoke-notes.h"
#include "registry/tallies.h"
#include "state/disk.h"
#include "state/revision.h"
#include "supervisor/reshuffle.h"

static void strike_all(struct cluster *cluster) {
    cluster_strike(cluster);
    crew_strike(cluster->supervision);
}

/* All that names a role or a route by its place. Nothing may commit between these two. */
static void note_all(struct cluster *cluster) {
    struct channel *channel;
    struct member *member;
    struct revoke *revoke;

    cluster_note_all(cluster);
    crew_note_all(cluster->supervision);
    list_for_each (member, &cluster->members, node)
        member_note(member);
    list_for_each (channel, &cluster->channels, node)
        channel_note(channel);
    list_for_each (revoke, &cluster->revokes, node)
        revoke_note(revoke);
}

/* What earlier amendments have left over. */
static void tidy(struct cluster *cluster) {
    strike_all(cluster);
    crew_tidy(cluster->supervision);
    layout_tidy(cluster);
    note_all(cluster);
}

static void record(struct cluster *cluster) {
    int r = ledger_store(cluster);
    if (r < 0)
        log_line("%s; a later clusterd will not know the serial of %s", cluster_strerror(r),
                 cluster->name);

    tallies_save_all(cluster);
    cluster_commit(cluster);
    cluster_emit(cluster, EVENT_AMENDMENT,
                 json_pack("{so sI ss}", "manifest_sha256", cluster_digest_to_json(cluster),
                           "serial", (json_int_t)cluster->manifest->serial, "key_id",
                           cluster->charter->key_id));
}

static int amend(struct cluster *cluster, struct charter *charter,
                 const struct manifest_diff *diff) {
    CLEANUP(amendment_deinit) struct amendment amendment = {cluster, charter, diff};
    CLEANUP(reshuffle_deinit) struct reshuffle reshuffle = {0};

    int r = amendment_prepare(&amendment);
    if (r >= 0)
        r = reshuffle_prepare(&reshuffle, &amendment);
    if (r < 0)
        return r;

    tallies_restore(cluster);
    amendment_close_outdated(&amendment);

    cluster->is_amending = true;
    strike_all(cluster);
    amendment_switch(&amendment);
    reshuffle_switch(&reshuffle);
    note_all(cluster);
    record(cluster);

    amendment_carry_out(&amendment);
    reshuffle_carry_out(&reshuffle);
    cluster->is_amending = false;
    gate_review(cluster);
    return 0;
}

static bool is_same(const struct charter *a, const struct charter *b) {
    return a->applied && strcmp(a->file.path, b->file.path) == 0 &&
           json_equal(a->programs, b->programs);
}

/* The same text, perhaps signed anew. */
static void countersign(struct cluster *cluster, struct charter *charter) {
    struct signed_file former = cluster->charter->file;

    cluster->charter->file = charter->file;
    charter->file = former;
    memcpy(cluster->charter->key_id, charter->key_id, sizeof(charter->key_id));
    cluster_note_all(cluster);
    charter_free(charter);
}

int amend_cluster(struct cluster *cluster, struct charter *charter,
                  const struct manifest_diff *diff) {
    if (is_same(cluster->charter, charter)) {
        countersign(cluster, charter);
        return 0;
    }

    tidy(cluster);
    int r = amend(cluster, charter, diff);
    if (r < 0)
        tidy(cluster);
    return r;
}

static bool has_digest(const char *manifest, const char *exec, const uint8_t *sha256) {
    CLEANUP(freep) char *path = source_locate(manifest, exec);
    CLEANUP(fd_close) int fd = path ? disk_open(path) : -1;

    return fd >= 0 && digest_matches(fd, sha256, NULL) == 1;
}

bool amend_can_take_over(const struct cluster *cluster, const struct charter *charter) {
    const struct manifest *manifest = cluster->manifest;

    if (memcmp(manifest->digest, charter->manifest->digest, sizeof(manifest->digest)) != 0)
        return false;

    for (size_t i = 0; i < manifest->n_members; i++) {
        const struct manifest_member *spec = &manifest->members[i];

        if (catalog_takes_program(spec) && !spec->sha256 &&
            !has_digest(cluster->charter->file.path, spec->exec[0],
                        charter->manifest->members[i].sha256))
            return false;
    }
    return true;
}
