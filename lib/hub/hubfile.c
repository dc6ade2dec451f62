/*
 * Claiming the path of a shared hub. A host holds a lock on its file for as long as it lives, so
 * a file that can be locked is stale, however its host ended.
 */
#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "hub/hub.h"

/* Each retry means that another host changed the path under us. */
#define ATTEMPTS_MAX 16

char *hub_door_path(const char *path) {
    char *door;

    return asprintf(&door, "%s.sock", path) < 0 ? NULL : door;
}

static int in_use(const char *path) {
    return error_set(-EADDRINUSE, "another host is running on %s; stop it, or use another path",
                     path);
}

/* 1 if we hold the lock and the path still leads to this file; 0 if it no longer does. */
static int lock_file(int fd, const char *path, struct stat *ret) {
    struct stat named;

    if (flock(fd, LOCK_EX | LOCK_NB) < 0)
        return errno == EWOULDBLOCK ? in_use(path) : error_errno("cannot lock %s", path);
    if (fstat(fd, ret) < 0)
        return error_errno("cannot examine %s", path);
    return lstat(path, &named) == 0 && named.st_dev == ret->st_dev && named.st_ino == ret->st_ino;
}

static bool is_all_zeros(int fd) {
    uint8_t block[16 * KIB];
    ssize_t size = 0;

    for (off_t at = 0; (at = lseek(fd, at, SEEK_DATA)) >= 0; at += size) {
        size = pread(fd, block, sizeof(block), at);
        if (size <= 0 || !sodium_is_zero(block, (size_t)size))
            return size == 0;
    }
    return errno == ENXIO;
}

/* A segment of any version, or one whose host died before it wrote the magic or anything else. */
static bool is_segment(int fd) {
    struct wire_header header = {0};

    if (pread(fd, &header, sizeof(header), 0) < 0)
        return false;

    uint64_t magic = header.magic;
    return memcmp(&magic, WIRE_MAGIC, sizeof(magic) - 1) == 0 ||
           (magic == 0 && header.version == WIRE_VERSION && header.header_size == sizeof(header)) ||
           is_all_zeros(fd);
}

static int remove_stale(const char *path) {
    struct stat status;

    CLEANUP(fd_close)
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY);
    if (fd < 0)
        return errno == ENOENT ? 0 : error_errno("cannot replace %s", path);

    int r = lock_file(fd, path, &status);
    if (r <= 0)
        return r;
    if (!S_ISREG(status.st_mode) || !is_segment(fd))
        return error_set(-EEXIST, "%s exists and is not a hub; remove it, or use another path",
                         path);
    return unlink(path) < 0 ? error_errno("cannot remove the stale hub %s", path) : 0;
}

int hub_file_create(const char *path, mode_t mode) {
    for (unsigned i = 0; i < ATTEMPTS_MAX; i++) {
        struct stat status;

        CLEANUP(fd_close) int fd = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
        if (fd < 0 && errno != EEXIST)
            return error_errno("cannot create the hub %s", path);

        int r = fd < 0 ? remove_stale(path) : lock_file(fd, path, &status);
        if (r < 0)
            return r;
        if (r > 0)
            return fchmod(fd, mode) < 0 ? error_errno("cannot set the mode of %s", path)
                                        : fd_take(&fd);
    }
    return in_use(path);
}
