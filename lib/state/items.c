/* What the catalog's files are called, and how a manifest is pointed at them. */
#include "state/catalog.h"

#include <stdio.h>
#include <string.h>

#include "base/error.h"
#include "manifest/arena.h"
#include "manifest/signature.h"
#include "manifest/text.h"

bool catalog_is_digest(const char *text) {
    return text && strlen(text) == CATALOG_DIGEST_SIZE - 1 &&
           text[strspn(text, "0123456789abcdef")] == '\0';
}

void catalog_digest_bytes(const void *data, size_t size, char digest[CATALOG_DIGEST_SIZE]) {
    uint8_t bytes[MANIFEST_DIGEST_SIZE];

    crypto_hash_sha256(bytes, data, size);
    sodium_bin2hex(digest, CATALOG_DIGEST_SIZE, bytes, sizeof(bytes));
}

static struct catalog_item item_of(const json_t *digest, const char *name, const char *suffix) {
    struct catalog_item item = {0};

    snprintf(item.digest, sizeof(item.digest), "%s", json_string_value(digest));
    snprintf(item.name, sizeof(item.name), "%s%s", name, suffix);
    return item;
}

struct catalog_item catalog_document(const char *name, const json_t *entry) {
    return item_of(json_object_get(entry, "document"), name, ".yaml");
}

struct catalog_item catalog_signature(const char *name, const json_t *entry) {
    return item_of(json_object_get(entry, "signature"), name, ".yaml" SIGNATURE_SUFFIX);
}

struct catalog_item catalog_program(const char *exec, const json_t *digest) {
    struct catalog_item item = item_of(digest, strrchr(exec, '/') + 1, "");

    item.is_program = true;
    return item;
}

int catalog_path(const char *catalog, const struct catalog_item *item, char path[PATH_MAX]) {
    if (snprintf(path, PATH_MAX, "%s/%s/%s", catalog, item->digest, item->name) >= PATH_MAX)
        return error_set(-ENAMETOOLONG, "the state folder's path is too long; shorten it");
    return 0;
}

bool catalog_takes_program(const struct manifest_member *spec) {
    return spec->exec && spec->exec[0][0] != '/' && strchr(spec->exec[0], '/');
}

static bool ends_in_file_name(const char *path) {
    const char *slash = strrchr(path, '/');

    return slash && slash[1] != '\0' && strlen(slash + 1) <= NAME_MAX && strcmp(slash, "/.") != 0 &&
           strcmp(slash, "/..") != 0;
}

int catalog_check_programs(json_t *programs) {
    const char *exec;
    json_t *digest;

    if (!json_is_object(programs))
        return error_set(-EUCLEAN, "\"programs\" is not an object");

    json_object_foreach (programs, exec, digest)
        if (!ends_in_file_name(exec) || !catalog_is_digest(json_string_value(digest)))
            return error_set(-EUCLEAN, "the program %s has a bad name or digest", TEXT_SHOWN(exec));
    return 0;
}

static int pin(const char *catalog, const json_t *digest, struct manifest *manifest,
               struct manifest_member *spec) {
    struct catalog_item item = catalog_program(spec->exec[0], digest);
    uint8_t bytes[MANIFEST_DIGEST_SIZE];
    char path[PATH_MAX];

    sodium_hex2bin(bytes, sizeof(bytes), item.digest, strlen(item.digest), NULL, NULL, NULL);
    if (spec->sha256 && memcmp(spec->sha256, bytes, sizeof(bytes)) != 0)
        return error_set(-EKEYREJECTED,
                         "%s does not have the sha256 that %s pins; restore the program, or put "
                         "what `sha256sum` prints in the manifest and sign it again",
                         TEXT_SHOWN(spec->exec[0]), spec->role);

    int r = catalog_path(catalog, &item, path);
    if (r < 0)
        return r;

    char *program = arena_strdup(&manifest->arena, path);
    const uint8_t *sha256 = arena_copy(&manifest->arena, bytes, sizeof(bytes));
    if (!program || !sha256)
        return error_no_memory();

    spec->exec[0] = program;
    spec->sha256 = sha256;
    return 0;
}

int catalog_pin(const char *catalog, const json_t *programs, struct manifest *manifest) {
    for (size_t i = 0; i < manifest->n_members; i++) {
        struct manifest_member *spec = &manifest->members[i];

        if (!catalog_takes_program(spec))
            continue;

        const json_t *digest = json_object_get(programs, spec->exec[0]);
        int r = digest ? pin(catalog, digest, manifest, spec)
                       : error_set(-ENOENT, "no digest is recorded for the program %s",
                                   TEXT_SHOWN(spec->exec[0]));
        if (r < 0)
            return r;
    }
    return 0;
}
