/* Reading a state folder. The state is only ever replaced whole, so this needs no lock. */
#include "state/store.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/fd.h"
#include "manifest/file.h"
#include "state/disk.h"
#include "state/refusal.h"

int store_reach(const char *path) {
    uid_t steerer = 0;

    int fd = disk_reach(path, &steerer);
    if (fd == -EXDEV)
        return refusal(STATE_UNREADABLE, -EPERM,
                       "%s goes through a symbolic link of uid %u to what that user does not own; "
                       "if you mean that place, name its real path",
                       path, steerer);
    if (fd < 0)
        return refusal(STATE_UNREADABLE, fd,
                       "cannot use %s as the state folder: %s; correct --state-dir", path,
                       error_describe(fd));
    return fd;
}

/* A link on the way may have changed since it was checked, so the path is only for want of /proc.
 */
static char *real_path_of(int fd, const char *path) {
    char link[32];

    snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);
    return realpath(access("/proc/self/fd", F_OK) == 0 ? link : path, NULL);
}

int store_init(struct store *store, const char *path) {
    char *catalog;

    *store = (struct store){0};
    CLEANUP(fd_close) int folder = store_reach(path);
    if (folder < 0 && folder != -ENOENT)
        return folder;

    store->path = folder < 0 ? strdup(path) : real_path_of(folder, path);
    if (!store->path)
        return error_errno("cannot resolve %s", path);
    if (asprintf(&catalog, "%s/" CATALOG_FOLDER, store->path) < 0)
        return error_no_memory();

    store->catalog = catalog;
    if (strlen(catalog) + CATALOG_DIGEST_SIZE + 1 + NAME_MAX >= PATH_MAX)
        return error_set(-ENAMETOOLONG, "the state folder's path is too long; shorten it");
    return 0;
}

void store_deinit(struct store *store) {
    store_unlock(store);
    json_decref(TAKE(store->state));
    free(TAKE(store->catalog));
    free(TAKE(store->path));
}

static const char *path_of(const struct store *store, const char *name, char path[PATH_MAX]) {
    snprintf(path, PATH_MAX, "%s/%s", store->path, name);
    return path;
}

int store_read_file(const struct store *store, const char *name, char **ret, size_t *ret_size) {
    char path[PATH_MAX];

    CLEANUP(fd_close) int fd = disk_open(path_of(store, name, path));
    if (fd == -ENOENT)
        return refusal(STATE_MISSING, fd,
                       "there is no %s; run `clusterctl init` or `clusterctl apply DIR` with this "
                       "--state-dir",
                       path);

    int r = fd < 0 ? fd : file_read(path, STATE_SIZE_MAX, ret, ret_size);
    if (r == -EFBIG || r == -ESPIPE || r == -EISDIR)
        return refusal(STATE_DAMAGED, -EUCLEAN,
                       "%s is not a regular file of at most %u MiB; run `clusterctl refresh`", path,
                       (unsigned)(STATE_SIZE_MAX / MIB));
    if (r < 0)
        return refusal(STATE_UNREADABLE, r,
                       "cannot read %s: %s; give the state folder to this user, or run as its "
                       "owner",
                       path, error_describe(r));
    return 0;
}

int store_read(struct store *store) {
    char digest[CATALOG_DIGEST_SIZE];
    CLEANUP(freep) char *text = NULL;
    char path[PATH_MAX];
    json_t *state;
    size_t size;

    int r = store_read_file(store, STORE_STATE, &text, &size);
    if (r < 0)
        return r;

    catalog_digest_bytes(text, size, digest);
    if (strcmp(digest, store->digest) == 0)
        return 0;

    r = state_parse(path_of(store, STORE_STATE, path), text, size, &state);
    if (r < 0)
        return r;

    json_decref(store->state);
    store->state = state;
    memcpy(store->digest, digest, sizeof(digest));
    return 1;
}

int store_check_settled(const struct store *store) {
    char sidecar[PATH_MAX], path[PATH_MAX];

    if (access(path_of(store, STORE_RECOVERY, sidecar), F_OK) < 0)
        return 0;

    /* Its writer is either still at work, or cannot remove it while we look again. */
    CLEANUP(fd_close) int lock = disk_open(path_of(store, STORE_LOCK, path));
    if (lock >= 0 && flock(lock, LOCK_SH | LOCK_NB) < 0 && errno == EWOULDBLOCK)
        return 0;
    if (access(sidecar, F_OK) < 0)
        return 0;
    return refusal(RECOVERY_PENDING, -EINPROGRESS,
                   "%s tells of a change that was cut short; `clusterctl refresh` settles it",
                   sidecar);
}
