/* A file is written under a temporary name beside its final one, synced, and only then named. */
#include "manifest/file.h"

#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"

/* Leaves room for one byte more than the file has, so that its end is seen without growing. */
static size_t first_capacity(int fd, size_t limit) {
    struct stat status;

    if (fstat(fd, &status) < 0 || status.st_size <= 0)
        return min_u64(4 * KIB, limit) + 1;
    return min_u64((uint64_t)status.st_size, limit) + 1;
}

int file_read(const char *path, size_t limit, char **datap, size_t *sizep) {
    CLEANUP(fd_close) int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (fd < 0)
        return error_errno("can't read %s", path);

    CLEANUP(freep) char *data = NULL;
    size_t size = 0;
    size_t capacity = 0;

    for (;;) {
        if (size > limit)
            return error_set(-EFBIG,
                             "%s is larger than the limit of %zu bytes; is it the right file?",
                             path, limit);
        if (size == capacity) {
            capacity = data ? min_u64(2 * capacity, limit + 1) : first_capacity(fd, limit);
            char *grown = realloc(data, capacity);
            if (!grown)
                return error_no_memory();
            data = grown;
        }

        ssize_t n = read(fd, data + size, capacity - size);
        if (n == 0)
            break;
        if (n > 0)
            size += (size_t)n;
        else if (errno != EINTR)
            return error_errno("can't read %s", path);
    }

    data[size] = '\0';
    *datap = TAKE(data);
    *sizep = size;
    return 0;
}

static int write_and_sync(int fd, const char *data, size_t size) {
    while (size > 0) {
        ssize_t n = write(fd, data, size);
        if (n < 0 && errno == EINTR)
            continue;
        if (n < 0)
            return -1;
        data += n;
        size -= (size_t)n;
    }
    return fsync(fd);
}

/* Some filesystems, NFS among them, can refuse a taken name only when linking. */
static int give_name(const char *temporary, const char *path, unsigned flags) {
    if (renameat2(AT_FDCWD, temporary, AT_FDCWD, path, flags) == 0)
        return 0;
    if (errno != EINVAL || flags != RENAME_NOREPLACE || link(temporary, path) < 0)
        return -1;
    return unlink(temporary);
}

/* Best effort: a folder may be writable without being readable. Overwrites `path`. */
static void sync_folder_of(char *path) {
    CLEANUP(fd_close) int fd = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (fd >= 0)
        (void)fsync(fd);
}

static int file_write(const char *path, mode_t mode, const void *data, size_t size,
                      unsigned rename_flags) {
    char *name;

    if (asprintf(&name, "%s.%08" PRIx32 "~", path, randombytes_random()) < 0)
        return error_no_memory();

    CLEANUP(freep) char *temporary = name;
    CLEANUP(fd_close) int fd = open(temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    if (fd < 0)
        return error_errno("can't write %s", path);

    if (write_and_sync(fd, data, size) < 0 || give_name(temporary, path, rename_flags) < 0) {
        int r = error_errno("can't write %s", path);
        unlink(temporary);
        return r;
    }

    sync_folder_of(temporary);
    return 0;
}

int file_create(const char *path, mode_t mode, const void *data, size_t size) {
    return file_write(path, mode, data, size, RENAME_NOREPLACE);
}

int file_replace(const char *path, mode_t mode, const void *data, size_t size) {
    return file_write(path, mode, data, size, 0);
}
