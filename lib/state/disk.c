#include "state/disk.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"

#define LINKS_MAX 40 /* as in the kernel */

int disk_open(const char *path) {
    struct stat status;

    CLEANUP(fd_close) int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (fd < 0 || fstat(fd, &status) < 0)
        return negative_errno();
    if (!S_ISREG(status.st_mode))
        return S_ISDIR(status.st_mode) ? -EISDIR : -ESPIPE;
    return fd_take(&fd);
}

struct walk {
    unsigned n_links;
    uid_t steerer;
};

static int follow(struct walk *walk, int from, const char *path);

static int enter(struct walk *walk, int folder, const char *name) {
    char target[PATH_MAX] = "";
    struct stat link, status;

    CLEANUP(fd_close) int entry = openat(folder, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (entry < 0 || fstat(entry, &link) < 0)
        return negative_errno();
    if (!S_ISLNK(link.st_mode))
        return fd_take(&entry);
    if (++walk->n_links > LINKS_MAX)
        return -ELOOP;
    if (readlinkat(entry, "", target, sizeof(target) - 1) < 0)
        return negative_errno();

    CLEANUP(fd_close) int end = follow(walk, folder, target);
    if (end < 0 || link.st_uid == 0 || (fstat(end, &status) == 0 && status.st_uid == link.st_uid))
        return fd_take(&end);

    walk->steerer = link.st_uid;
    return -EXDEV;
}

static int follow(struct walk *walk, int from, const char *path) {
    CLEANUP(freep) char *names = strdup(path);
    char *rest = names;

    int at = names ? enter(walk, from, path[0] == '/' ? "/" : ".") : -ENOMEM;
    for (const char *name; at >= 0 && (name = strsep(&rest, "/"));) {
        CLEANUP(fd_close) int folder = at;

        at = enter(walk, folder, name[0] != '\0' ? name : ".");
    }
    return at;
}

int disk_reach(const char *path, uid_t *ret_steerer) {
    struct walk walk = {0};

    if (geteuid() != 0) {
        int fd = open(path, O_PATH | O_CLOEXEC);

        return fd < 0 ? negative_errno() : fd;
    }

    int r = follow(&walk, AT_FDCWD, path);
    *ret_steerer = walk.steerer;
    return r;
}

/* One that exists is synced too, as whoever made it may have been killed before that. */
int disk_make_folder(int parent, const char *name) {
    if ((mkdirat(parent, name, 0700) < 0 && errno != EEXIST) || fsync(parent) < 0)
        return negative_errno();

    int folder = openat(parent, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC | O_NOFOLLOW);
    return folder < 0 ? negative_errno() : folder;
}

int disk_begin(int folder, mode_t mode) {
    if (unlinkat(folder, DISK_DRAFT, 0) < 0 && errno != ENOENT)
        return negative_errno();

    int draft = openat(folder, DISK_DRAFT, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    return draft < 0 ? negative_errno() : draft;
}

int disk_finish(int folder, int draft, int destination, const char *name) {
    if (fsync(draft) < 0 || renameat(folder, DISK_DRAFT, destination, name) < 0 ||
        fsync(destination) < 0)
        return negative_errno();
    return 0;
}

int disk_write(int folder, const char *name, const void *data, size_t size) {
    CLEANUP(fd_close) int draft = disk_begin(folder, 0600);

    int r = draft < 0 ? draft : fd_write_all(draft, data, size);
    if (r >= 0)
        r = disk_finish(folder, draft, folder, name);
    if (r < 0)
        unlinkat(folder, DISK_DRAFT, 0);
    return r;
}
