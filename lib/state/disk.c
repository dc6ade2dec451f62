#include "state/disk.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"

int disk_open(const char *path) {
    struct stat status;

    CLEANUP(fd_close) int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (fd < 0 || fstat(fd, &status) < 0)
        return negative_errno();
    if (!S_ISREG(status.st_mode))
        return S_ISDIR(status.st_mode) ? -EISDIR : -ESPIPE;
    return fd_take(&fd);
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
