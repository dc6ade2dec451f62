/* The catalog's files on disk. */
#include "state/catalog.h"

#include <dirent.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "manifest/file.h"
#include "state/disk.h"
#include "state/refusal.h"
#include "state/state.h"

#define REPAIR "`clusterctl apply DIR` writes it again"

int catalog_digest_file(int fd, int copy, char digest[CATALOG_DIGEST_SIZE]) {
    uint8_t bytes[MANIFEST_DIGEST_SIZE];
    crypto_hash_sha256_state hash;
    uint8_t block[64 * KIB];
    uint64_t total = 0;
    ssize_t size;

    crypto_hash_sha256_init(&hash);
    while ((size = read(fd, block, sizeof(block))) > 0) {
        total += (uint64_t)size;
        if (total > CATALOG_FILE_MAX)
            return -EFBIG;

        int r = copy < 0 ? 0 : fd_write_all(copy, block, (size_t)size);
        if (r < 0)
            return r;
        crypto_hash_sha256_update(&hash, block, (size_t)size);
    }
    if (size < 0)
        return negative_errno();

    crypto_hash_sha256_final(&hash, bytes);
    sodium_bin2hex(digest, CATALOG_DIGEST_SIZE, bytes, sizeof(bytes));
    return 0;
}

static int damaged(const char *path, const char *why) {
    return refusal(CATALOG_DAMAGED, -EUCLEAN, "%s %s; " REPAIR, path, why);
}

static int open_item(const char *catalog, const struct catalog_item *item, char path[PATH_MAX]) {
    int r = catalog_path(catalog, item, path);
    if (r < 0)
        return r;

    int fd = disk_open(path);
    if (fd == -ENOENT)
        return refusal(CATALOG_MISSING, fd, "%s is missing; " REPAIR, path);
    if (fd == -ESPIPE)
        return damaged(path, "is not a regular file");
    if (fd < 0)
        return refusal(STATE_UNREADABLE, fd,
                       "cannot open %s: %s; give the state folder to the user that runs clusterd",
                       path, error_describe(fd));
    return fd;
}

int catalog_read(const char *catalog, const struct catalog_item *item, size_t limit, char **ret,
                 size_t *ret_size) {
    char digest[CATALOG_DIGEST_SIZE];
    CLEANUP(freep) char *data = NULL;
    char path[PATH_MAX];

    CLEANUP(fd_close) int fd = open_item(catalog, item, path);
    if (fd < 0)
        return fd;

    int r = file_read(path, limit, &data, ret_size);
    if (r < 0)
        return r == -ENOMEM ? r : damaged(path, "cannot be read whole");

    catalog_digest_bytes(data, *ret_size, digest);
    if (strcmp(digest, item->digest) != 0)
        return damaged(path, "does not have its digest");

    *ret = TAKE(data);
    return 0;
}

int catalog_verify(const char *catalog, const struct catalog_item *item) {
    char digest[CATALOG_DIGEST_SIZE];
    char path[PATH_MAX];
    struct stat status;

    CLEANUP(fd_close) int fd = open_item(catalog, item, path);
    if (fd < 0)
        return fd;
    if (catalog_digest_file(fd, -1, digest) < 0 || strcmp(digest, item->digest) != 0)
        return damaged(path, "does not have its digest");
    if (item->is_program && (fstat(fd, &status) < 0 || !(status.st_mode & S_IXUSR)))
        return damaged(path, "is not executable");
    return 0;
}

int catalog_put(int top, const struct catalog_item *item, int fd) {
    char digest[CATALOG_DIGEST_SIZE];

    CLEANUP(fd_close) int draft = disk_begin(top, item->is_program ? 0700 : 0600);
    int r = draft < 0 ? draft : catalog_digest_file(fd, draft, digest);
    if (r < 0)
        return r;
    if (strcmp(digest, item->digest) != 0)
        return -ESTALE;

    CLEANUP(fd_close) int destination = disk_make_folder(top, item->digest);
    return destination < 0 ? destination : disk_finish(top, draft, destination, item->name);
}

static int keep(json_t *needed, const json_t *digest) {
    return json_object_set_new(needed, json_string_value(digest), json_true());
}

static int mark(json_t *needed, const json_t *revision) {
    const char *name, *exec;
    json_t *entry, *digest;
    int failed = 0;

    for (enum resource_kind kind = 0; kind < RESOURCE_KINDS; kind++) {
        json_object_foreach (revision_entries(revision, kind), name, entry) {
            failed |= keep(needed, json_object_get(entry, "document"));
            failed |= keep(needed, json_object_get(entry, "signature"));
            json_object_foreach (json_object_get(entry, "programs"), exec, digest)
                failed |= keep(needed, digest);
        }
    }
    return failed;
}

json_t *catalog_list_needed(const json_t *state) {
    json_auto_t *needed = json_object();
    const json_t *revision;
    size_t i;

    int failed = mark(needed, state_applied(state));
    json_array_foreach (state_history(state), i, revision)
        failed |= mark(needed, revision);
    return failed ? NULL : TAKE(needed);
}

static DIR *open_listing(int parent, const char *name) {
    CLEANUP(fd_close)
    int fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC | O_NOFOLLOW);

    DIR *listing = fd < 0 ? NULL : fdopendir(fd);
    if (listing)
        fd_take(&fd);
    return listing;
}

static void remove_folder(int top, const char *name) {
    DIR *folder = open_listing(top, name);
    if (!folder)
        return;

    for (const struct dirent *entry; (entry = readdir(folder));)
        if (entry->d_type != DT_DIR)
            unlinkat(dirfd(folder), entry->d_name, 0);
    closedir(folder);
    unlinkat(top, name, AT_REMOVEDIR);
}

void catalog_collect(int store, const json_t *state) {
    json_auto_t *needed = catalog_list_needed(state);

    DIR *top = needed ? open_listing(store, CATALOG_FOLDER) : NULL;
    if (!top)
        return;

    unlinkat(dirfd(top), DISK_DRAFT, 0);
    for (const struct dirent *entry; (entry = readdir(top));)
        if (catalog_is_digest(entry->d_name) && !json_object_get(needed, entry->d_name))
            remove_folder(dirfd(top), entry->d_name);
    closedir(top);
}
