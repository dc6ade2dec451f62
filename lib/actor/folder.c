/*
 * Closing any descriptor of a file drops all of the process's POSIX locks on it, LMDB's too. So a
 * folder is opened once in a process: `opened_lock` protects the list of those that are.
 */
#include "actor/folder.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"

static pthread_mutex_t opened_lock = PTHREAD_MUTEX_INITIALIZER;
static struct list opened = {&opened, &opened};

static void lock(void) {
    pthread_mutex_lock(&opened_lock);
}

static void unlock(void) {
    pthread_mutex_unlock(&opened_lock);
}

/* A forked child may open a store, so it must not inherit the lock from another thread. */
static void prepare_for_forks(void) {
    pthread_atfork(lock, unlock, unlock);
}

static int enlist(struct folder *folder, const char *path) {
    struct folder *other;
    struct stat status;
    bool taken = false;

    if (fstat(folder->fd, &status) < 0)
        return error_errno("can't examine the store %s", path);
    folder->opener = getpid();
    folder->device = status.st_dev;
    folder->inode = status.st_ino;

    lock();
    list_for_each (other, &opened, node)
        taken |= other->opener == folder->opener && other->device == folder->device &&
                 other->inode == folder->inode;
    if (!taken)
        list_append(&opened, &folder->node);
    unlock();

    return taken ? error_set(-EBUSY, "this process has the store %s open; share that", path) : 0;
}

int folder_init(struct folder *folder, const char *path) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, prepare_for_forks);
    list_init(&folder->node);
    folder->fd = -1;

    bool is_new = mkdir(path, 0700) == 0;
    if (!is_new && errno != EEXIST)
        return error_errno("can't make the store %s", path);

    folder->fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder->fd < 0)
        return error_errno("can't open the store %s", path);

    /* A sandbox may hide the parent, which is no reason to refuse the store. */
    CLEANUP(fd_close)
    int parent = is_new ? openat(folder->fd, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (parent >= 0 && fsync(parent) < 0)
        return error_errno("can't make the new store %s durable", path);
    return enlist(folder, path);
}

void folder_deinit(struct folder *folder) {
    fd_close(&folder->fd);
    lock();
    list_remove(&folder->node);
    unlock();
}
