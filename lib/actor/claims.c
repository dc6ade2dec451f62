/*
 * A claim is a POSIX record lock on one byte, chosen by a hash of the grain's key. Unlike other
 * locks, these end with their process however it dies, and a forked child has none of them. The
 * kernel searches a file's locks one by one, so they are spread over several files.
 *
 * Closing any descriptor of a file drops all of the process's locks on it, LMDB's too. So a folder
 * is opened once in a process: `opened_lock` protects the list of those that are. The rest is
 * constant once opened.
 */
#include "actor/claims.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cluster/grain.h>

#include "base/error.h"
#include "base/fd.h"
#include "base/list.h"

#define CLAIM_FILES 32

_Static_assert(sizeof(off_t) == 8, "claims lie at offsets of 62 bits");

struct claims {
    struct list node;
    pid_t opener; /* a forked child inherits the list, but none of the locks */
    dev_t device;
    ino_t inode;
    int folder;
    int files[CLAIM_FILES];
};

static pthread_mutex_t opened_lock = PTHREAD_MUTEX_INITIALIZER;
static struct list opened = {&opened, &opened};

static int enlist(struct claims *claims, const char *path) {
    struct claims *other;
    struct stat status;
    bool taken = false;

    if (fstat(claims->folder, &status) < 0)
        return error_errno("can't examine the store %s", path);
    claims->opener = getpid();
    claims->device = status.st_dev;
    claims->inode = status.st_ino;

    pthread_mutex_lock(&opened_lock);
    list_for_each (other, &opened, node)
        taken |= other->opener == claims->opener && other->device == claims->device &&
                 other->inode == claims->inode;
    if (!taken)
        list_append(&opened, &claims->node);
    pthread_mutex_unlock(&opened_lock);

    return taken ? error_set(-EBUSY, "this process has the store %s open; share that", path) : 0;
}

static int open_folder(struct claims *claims, const char *path) {
    bool is_new = mkdir(path, 0700) == 0;
    if (!is_new && errno != EEXIST)
        return error_errno("can't make the store %s", path);

    claims->folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (claims->folder < 0)
        return error_errno("can't open the store %s", path);

    /* A sandbox may hide the parent, which is no reason to refuse the store. */
    CLEANUP(fd_close)
    int parent = is_new ? openat(claims->folder, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (parent >= 0 && fsync(parent) < 0)
        return error_errno("can't make the new store %s durable", path);
    return 0;
}

static int open_files(struct claims *claims, const char *path) {
    for (unsigned i = 0; i < CLAIM_FILES; i++) {
        char name[sizeof("claims.00")];

        snprintf(name, sizeof(name), "claims.%02u", i);
        claims->files[i] =
            openat(claims->folder, name, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
        if (claims->files[i] < 0)
            return error_errno("can't open %s/%s", path, name);
    }
    return 0;
}

int claims_open(const char *path, struct claims **ret) {
    struct claims *claims = malloc(sizeof(*claims));
    if (!claims)
        return error_no_memory();

    list_init(&claims->node);
    claims->folder = -1;
    for (size_t i = 0; i < CLAIM_FILES; i++)
        claims->files[i] = -1;

    int r = open_folder(claims, path) ?: enlist(claims, path) ?: open_files(claims, path);
    if (r < 0) {
        claims_free(claims);
        return r;
    }

    *ret = claims;
    return 0;
}

void claims_free(struct claims *claims) {
    if (!claims)
        return;

    for (size_t i = 0; i < CLAIM_FILES; i++)
        fd_close(&claims->files[i]);
    fd_close(&claims->folder);

    pthread_mutex_lock(&opened_lock);
    list_remove(&claims->node);
    pthread_mutex_unlock(&opened_lock);
    free(claims);
}

int claims_folder(const struct claims *claims) {
    return claims->folder;
}

static int lock_byte(int file, int command, short type, off_t offset) {
    struct flock range = {.l_type = type, .l_whence = SEEK_SET, .l_start = offset, .l_len = 1};

    return TEMP_FAILURE_RETRY(fcntl(file, command, &range));
}

static int lock_key(struct claims *claims, const char *key, short type) {
    cluster_grain_id hash = cluster_grain_named(key);

    return lock_byte(claims->files[hash.high % CLAIM_FILES], F_SETLK, type,
                     (off_t)(hash.low >> 2) + 1);
}

int claims_take(struct claims *claims, const char *key) {
    if (!claims || lock_key(claims, key, F_WRLCK) == 0)
        return 0;
    if (errno == EAGAIN || errno == EACCES)
        return error_set(-EBUSY, "the grain %s is active in another process; ask that one", key);
    return error_errno("can't claim the grain %s", key);
}

void claims_drop(struct claims *claims, const char *key) {
    if (claims)
        lock_key(claims, key, F_UNLCK);
}

int claims_enter(struct claims *claims) {
    if (claims && lock_byte(claims->files[0], F_SETLKW, F_WRLCK, 0) < 0)
        return error_errno("can't lock the store");
    return 0;
}

void claims_leave(struct claims *claims) {
    if (claims)
        lock_byte(claims->files[0], F_SETLK, F_UNLCK, 0);
}
