#include "registry/charter.h"

#include <libgen.h>
#include <string.h>

#include "base/error.h"
#include "manifest/trust.h"
#include "state/catalog.h"

static int verify(struct charter *charter, const char *trust_dir) {
    const struct signed_file *file = &charter->file;
    struct signature signature;

    int r = signature_parse(file->path, file->signature, file->signature_size, &signature);
    if (r < 0)
        return r;

    key_id_format(signature.key_id, charter->key_id);
    return trust_verify(trust_dir, &signature, file->path, file->text, file->text_size, NULL);
}

int charter_new(const struct signed_file *file, bool from_operator, const char *trust_dir,
                struct charter **ret) {
    if (file->path[0] != '/')
        return error_set(-EINVAL, "the manifest's path must be absolute");

    CLEANUP(charter_freep) struct charter *charter = calloc(1, sizeof(*charter));
    if (!charter)
        return error_no_memory();

    charter->from_operator = from_operator;
    int r = signed_file_copy(file, &charter->file);
    if (r >= 0)
        r = verify(charter, trust_dir);
    if (r >= 0)
        r = manifest_parse(file->path, charter->file.text, file->text_size, &charter->manifest);
    if (r < 0)
        return r;

    *ret = TAKE(charter);
    return 0;
}

int charter_apply(struct charter *charter, json_t *programs) {
    CLEANUP(freep) char *path = strdup(charter->file.path);

    int r = path ? catalog_check_programs(programs) : error_no_memory();
    if (r >= 0)
        r = catalog_pin(dirname(dirname(path)), programs, charter->manifest);
    if (r < 0)
        return r;

    charter->applied = true;
    charter->programs = json_incref(programs);
    return 0;
}

static bool has_same_places(const struct manifest *a, const struct manifest *b) {
    for (size_t i = 0; i < a->n_members; i++)
        if (strcmp(a->members[i].role, b->members[i].role) != 0)
            return false;
    for (size_t i = 0; i < a->n_channels; i++)
        if (a->channels[i].host != b->channels[i].host ||
            a->channels[i].guest != b->channels[i].guest)
            return false;
    return true;
}

bool charter_restate(struct charter *charter, struct charter *newer) {
    struct manifest *manifest = charter->manifest;
    bool changed = !charter->applied || strcmp(charter->key_id, newer->key_id) != 0 ||
                   memcmp(manifest->digest, newer->manifest->digest, MANIFEST_DIGEST_SIZE) != 0;

    /* Roles and routes are known by their places, so the file must go on parsing to those. */
    if (has_same_places(manifest, newer->manifest)) {
        struct signed_file former = charter->file;

        charter->file = newer->file;
        newer->file = former;
        json_decref(charter->programs);
        charter->programs = TAKE(newer->programs);
    }

    charter->applied = charter->from_operator = true;
    manifest->serial = newer->manifest->serial;
    memcpy(manifest->digest, newer->manifest->digest, MANIFEST_DIGEST_SIZE);
    memcpy(charter->key_id, newer->key_id, sizeof(charter->key_id));
    return changed;
}

void charter_free(struct charter *charter) {
    if (!charter)
        return;

    manifest_free(charter->manifest);
    json_decref(charter->programs);
    signed_file_deinit(&charter->file);
    free(charter);
}
