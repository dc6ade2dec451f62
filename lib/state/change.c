/*
 * Changing a state folder. Each step is durable before the next begins:
 *
 *   1. write the next state as the sidecar
 *   2. add its files to the catalog
 *   3. replace state.json, if that is still the one that was read
 *   4. remove what no revision needs, and keep the sidecar as the spare copy
 *
 * Whoever finds a sidecar can tell from it whether step 3 happened, and needs no free space to
 * finish the change or to discard it.
 */
#include "state/store.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/fsuid.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "state/disk.h"
#include "state/refusal.h"

#define STORE_DAMAGED STORE_STATE ".damaged"

/* What root writes must stay the owner's to replace. */
static bool become_owner(const struct store *store) {
    if (geteuid() != 0 || store->owner == 0)
        return false;

    setfsgid(store->group);
    setfsuid(store->owner);
    return true;
}

static void become_ourselves(const bool *changed) {
    if (*changed) {
        setfsuid(geteuid());
        setfsgid(getegid());
    }
}

#define AS_OWNER(store) CLEANUP(become_ourselves) bool as_owner_ = become_owner(store)

static int cannot_write(const struct store *store, const char *name, int error) {
    const char *remedy = error == -ENOSPC || error == -EDQUOT ? "; make room and try again"
                         : error == -EACCES ? "; run as its owner, or name another with --state-dir"
                                            : "";

    return error_set(error, "cannot write %s/%s: %s%s", store->path, name, strerror(-error),
                     remedy);
}

/* Folders above it are made too, but only the last is private. */
static int make_path(char *path, mode_t mode) {
    if (mkdir(path, mode) == 0 || errno == EEXIST)
        return 0;

    char *slash = strrchr(path, '/');
    if (errno != ENOENT || !slash || slash == path)
        return negative_errno();

    *slash = '\0';
    int r = make_path(path, slash[1] == '\0' ? mode : 0755);
    *slash = '/';
    return r < 0 || mkdir(path, mode) == 0 || errno == EEXIST ? r : negative_errno();
}

static int make_folder(struct store *store) {
    if (access(store->path, F_OK) == 0)
        return 0;

    int r = make_path(store->path, 0700);
    if (r < 0)
        return cannot_write(store, "", r);

    CLEANUP(fd_close) int folder = open(store->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0 || syncfs(folder) < 0)
        return cannot_write(store, "", negative_errno());
    return 0;
}

static int take_lock(struct store *store, bool wait) {
    AS_OWNER(store);

    store->lock = openat(store->folder, STORE_LOCK,
                         O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0600);
    if (store->lock < 0)
        return cannot_write(store, STORE_LOCK, negative_errno());
    if (flock(store->lock, wait ? LOCK_EX : LOCK_EX | LOCK_NB) < 0)
        return error_errno("cannot lock %s", store->path);
    return 0;
}

int store_lock(struct store *store, bool wait) {
    struct stat status;

    int r = make_folder(store);
    if (r < 0)
        return r;

    /* Now that it exists, its path can be resolved. */
    CLEANUP(freep) char *path = TAKE(store->path);
    store_deinit(store);
    r = store_init(store, path);
    if (r < 0)
        return r;

    CLEANUP(fd_close) int reached = store_reach(store->path);
    if (reached < 0)
        return reached;

    store->folder = openat(reached, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    store->lock = -1;
    store->locked = true;
    if (store->folder < 0 || fstat(store->folder, &status) < 0) {
        r = cannot_write(store, "", negative_errno());
    } else {
        store->owner = status.st_uid;
        store->group = status.st_gid;
        r = take_lock(store, wait);
    }
    if (r < 0)
        store_unlock(store);
    return r;
}

void store_unlock(struct store *store) {
    if (store->locked) {
        fd_close(&store->lock);
        fd_close(&store->folder);
    }
    store->locked = false;
}

static bool exists(const struct store *store, const char *name) {
    return faccessat(store->folder, name, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

/* Whether the file has the bytes that the state was read from. */
static bool holds_state(const struct store *store, const char *name) {
    char digest[CATALOG_DIGEST_SIZE];
    CLEANUP(freep) char *text = NULL;
    size_t size;

    if (store_read_file(store, name, &text, &size) < 0)
        return false;

    catalog_digest_bytes(text, size, digest);
    return strcmp(digest, store->digest) == 0;
}

static int copy(const struct store *store, const char *from, const char *to) {
    CLEANUP(freep) char *text = NULL;
    size_t size;

    int r = store_read_file(store, from, &text, &size);
    if (r < 0)
        return r;

    r = disk_write(store->folder, to, text, size);
    return r < 0 ? cannot_write(store, to, r) : 0;
}

/* Step 4, or the undoing of steps 1 and 2. The state must have been read since the last write. */
static int settle(struct store *store) {
    unlinkat(store->folder, DISK_DRAFT, 0);
    if (!exists(store, STORE_RECOVERY))
        return 0;

    /* Until the new state is durable, a power cut could bring back one that needs the garbage. */
    if (fsync(store->folder) < 0)
        return cannot_write(store, "", negative_errno());
    if (store->state)
        catalog_collect(store->folder, store->state);

    bool reached = holds_state(store, STORE_RECOVERY);
    int r = reached ? renameat(store->folder, STORE_RECOVERY, store->folder, STORE_SPARE)
                    : unlinkat(store->folder, STORE_RECOVERY, 0);
    if (r < 0 || fsync(store->folder) < 0)
        return cannot_write(store, STORE_RECOVERY, negative_errno());
    return reached ? RECOVERY_FINISHED : RECOVERY_DISCARDED;
}

static int restore(struct store *store) {
    CLEANUP(freep) char *text = NULL;
    json_auto_t *spare = NULL;
    size_t size;

    if (store_read_file(store, STORE_SPARE, &text, &size) < 0 ||
        state_parse(STORE_SPARE, text, size, &spare) < 0)
        return refusal(STATE_DAMAGED, -EUCLEAN,
                       "%s has neither a usable " STORE_STATE " nor a usable " STORE_SPARE
                       "; restore it from a backup, or move it away and `clusterctl apply DIR`, "
                       "which forgets its revisions and serials",
                       store->path);

    if (renameat(store->folder, STORE_STATE, store->folder, STORE_DAMAGED) < 0 && errno != ENOENT)
        return cannot_write(store, STORE_DAMAGED, negative_errno());

    int r = copy(store, STORE_SPARE, STORE_STATE);
    if (r >= 0)
        r = store_read(store);
    return r < 0 ? r : RECOVERY_RESTORED;
}

int store_recover(struct store *store, bool repair) {
    AS_OWNER(store);
    int restored = 0;

    int r = store_read(store);
    if ((r == -ENOENT && exists(store, STORE_SPARE)) || (r == -EUCLEAN && repair))
        r = restored = restore(store);
    else if (r == -ENOENT)
        r = 0;
    if (r >= 0)
        r = settle(store);
    return r < 0 ? r : r | restored;
}

int store_begin(struct store *store, const json_t *next) {
    AS_OWNER(store);
    json_auto_t *parsed = NULL;

    CLEANUP(freep) char *text = json_dumps(next, JSON_INDENT(2));
    if (!text)
        return error_no_memory();

    size_t size = strlen(text);
    text[size++] = '\n';
    if (state_parse("the next state", text, size, &parsed) < 0)
        return error_set(-EFBIG, "the state would outgrow its limits; apply less");

    int r = disk_write(store->folder, STORE_RECOVERY, text, size);
    return r < 0 ? store_abandon(store, cannot_write(store, STORE_RECOVERY, r)) : 0;
}

int store_put(struct store *store, const struct catalog_item *item, int fd) {
    AS_OWNER(store);

    CLEANUP(fd_close) int catalog = disk_make_folder(store->folder, CATALOG_FOLDER);
    int r = catalog < 0 ? catalog : catalog_put(catalog, item, fd);
    if (r == -ESTALE)
        return error_set(r, "%s changed while it was being applied; apply it again", item->name);
    return r < 0 ? cannot_write(store, CATALOG_FOLDER, r) : 0;
}

/* The lock keeps out those who take it. This is for the rest, such as a backup being restored. */
static int compare(const struct store *store) {
    if (store->state ? holds_state(store, STORE_STATE) : !exists(store, STORE_STATE))
        return 0;
    return refusal(STATE_CHANGED, -ESTALE,
                   "%s/" STORE_STATE " was changed by something that did not take the lock; look "
                   "at `clusterctl plan DIR`, and try again",
                   store->path);
}

int store_commit(struct store *store) {
    AS_OWNER(store);

    int r = compare(store);
    if (r >= 0)
        r = copy(store, STORE_RECOVERY, STORE_STATE);
    if (r >= 0)
        r = store_read(store);
    if (r < 0)
        return store_abandon(store, r);

    r = settle(store);
    return r < 0 ? r : 0;
}

int store_abandon(struct store *store, int error) {
    AS_OWNER(store);
    char text[ERROR_TEXT_MAX];

    snprintf(text, sizeof(text), "%s", cluster_strerror(error));

    /* If this fails too, the sidecar stays for the next command. */
    int r = store_read(store);
    if (r >= 0 || (r == -ENOENT && !store->state))
        settle(store);
    return error_set(error, "%s", text);
}

int store_tidy(struct store *store) {
    AS_OWNER(store);

    catalog_collect(store->folder, store->state);
    return holds_state(store, STORE_SPARE) ? 0 : copy(store, STORE_STATE, STORE_SPARE);
}
