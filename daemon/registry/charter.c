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

void charter_free(struct charter *charter) {
    if (!charter)
        return;

    manifest_free(charter->manifest);
    json_decref(charter->programs);
    signed_file_deinit(&charter->file);
    free(charter);
}
