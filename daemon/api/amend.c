#include "api/amend.h"

#include <string.h>

#include "base/fd.h"
#include "registry/digest.h"
#include "registry/ledger.h"
#include "registry/notes.h"
#include "registry/revoke.h"
#include "state/disk.h"
#include "state/revision.h"
#include "supervisor/crew.h"

int amend_cluster(struct cluster *cluster, struct charter **charter,
                  const struct manifest_diff *diff) {
    if (!manifest_diff_is_empty(diff)) {
        cluster->charter->withdrawn = true;
        cluster_note(cluster);
        revoke_on_our_own(cluster, "its applied manifest has changed");
        return AMENDMENT_REFORM;
    }

    if (!charter_restate(cluster->charter, *charter))
        return AMENDMENT_MADE;

    cluster_note_all(cluster);
    int r = ledger_store(cluster);
    return r < 0 ? r : AMENDMENT_MADE;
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

static int find_program_anew(struct recipe *recipe, const struct charter *charter) {
    CLEANUP(program_deinit) struct program program;

    int r = program_init(&program, charter, recipe->spec);
    if (r < 0)
        return r;

    struct program former = recipe->program;
    recipe->program = program;
    program = former;
    return 0;
}

int amend_take_over(struct cluster *cluster, const struct charter *charter, const char *catalog) {
    struct crew *crew = cluster->supervision;

    int r = catalog_pin(catalog, charter->programs, cluster->charter->manifest);
    crew_for_each_post (post, crew)
        if (r >= 0 && post->recipe && post->recipe->program.sha256 != post->role->spec->sha256)
            r = find_program_anew(post->recipe, cluster->charter);
    return r;
}
