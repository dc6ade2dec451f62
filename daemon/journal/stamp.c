#include "journal/stamp.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>

#include "base/error.h"
#include "base/fd.h"
#include "base/process.h"

#define PIDFS_MAGIC 0x50494446

/* A struct file_handle as tmpfs fills it in. can_open_memfds() checks that it still does so. */
struct memfd_handle {
    unsigned size;
    int type;
    uint32_t generation;
    uint32_t inode_low;
    uint32_t inode_high;
};

#define HANDLE_SIZE (sizeof(struct memfd_handle) - sizeof(struct file_handle))
#define HANDLE_TYPE 1

/* The file may be a member's choice, and fstat() would wait for a filesystem of its own making. */
struct file_stamp stamp_file(int fd) {
    struct statx status;

    if (fd < 0 || statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_INO, &status) < 0)
        return (struct file_stamp){0};
    return (struct file_stamp){makedev(status.stx_dev_major, status.stx_dev_minor), status.stx_ino};
}

static uint32_t read_generation(int fd) {
    struct memfd_handle handle = {.size = HANDLE_SIZE};
    int mount;

    if (fd < 0 || name_to_handle_at(fd, "", (void *)&handle, &mount, AT_EMPTY_PATH) < 0)
        return 0;
    return handle.generation;
}

struct file_stamp stamp_memfd(int fd) {
    struct file_stamp stamp = stamp_file(fd);

    stamp.generation = read_generation(fd);
    return stamp;
}

bool stamp_fits_file(const struct file_stamp *stamp, int fd) {
    struct file_stamp found = stamp_file(fd);

    return found.inode != 0 && found.inode == stamp->inode && found.device == stamp->device &&
           (stamp->generation == 0 || stamp->generation == read_generation(fd));
}

static int open_by_stamp(int any_memfd, const struct file_stamp *stamp) {
    struct memfd_handle handle = {HANDLE_SIZE, HANDLE_TYPE, stamp->generation,
                                  (uint32_t)stamp->inode, (uint32_t)(stamp->inode >> 32)};

    /* A member that holds a lease on it could otherwise keep us waiting. */
    int fd = open_by_handle_at(any_memfd, (void *)&handle, O_RDWR | O_NONBLOCK | O_CLOEXEC);
    return fd >= 0 ? fd : negative_errno();
}

/* A kernel that found no memfd this way would otherwise declare them all gone. */
static bool can_open_memfds(int trial, uint64_t device) {
    struct file_stamp stamp = stamp_memfd(trial);
    CLEANUP(fd_close) int again = open_by_stamp(trial, &stamp);

    return stamp.device == device && stamp_fits_file(&stamp, again);
}

int stamp_open_memfd(const struct file_stamp *stamp) {
    CLEANUP(fd_close) int trial = memfd_create("cluster-trial", MFD_CLOEXEC);

    if (stamp->generation == 0 || !can_open_memfds(trial, stamp->device))
        return -EOPNOTSUPP;
    return open_by_stamp(trial, stamp);
}

/* The second field is a name in parentheses, which can hold anything; hence the last ')'. */
bool process_stat_read(pid_t pid, enum stat_field field, uint64_t *ret) {
    char path[32];
    char text[2 * KIB];

    snprintf(path, sizeof(path), "/proc/%d/stat", (int)pid);
    const char *at =
        fd_read_text_at(AT_FDCWD, path, text, sizeof(text)) < 0 ? NULL : strrchr(text, ')');
    for (unsigned i = 2; at && i < field; i++)
        at = strchr(at + 1, ' ');
    if (at)
        *ret = strtoull(at, NULL, 10);
    return at != NULL;
}

uint64_t process_stat_field(pid_t pid, enum stat_field field) {
    uint64_t value = 0;

    process_stat_read(pid, field, &value);
    return value;
}

struct process_stamp stamp_process(int pidfd, pid_t pid) {
    struct statfs filesystem;

    if (pidfd < 0)
        return (struct process_stamp){0};
    if (fstatfs(pidfd, &filesystem) == 0 && filesystem.f_type == PIDFS_MAGIC)
        return (struct process_stamp){pid, stamp_file(pidfd)};
    return (struct process_stamp){pid, .start_ticks = process_stat_field(pid, STAT_START_TICKS)};
}

bool stamp_fits_process(const struct process_stamp *stamp, int pidfd) {
    if (stamp->pidfd.inode != 0)
        return stamp_fits_file(&stamp->pidfd, pidfd);

    /* In this order: if the pidfd still has the number, it was that process whose time we read. */
    return stamp->start_ticks != 0 &&
           process_stat_field(stamp->pid, STAT_START_TICKS) == stamp->start_ticks &&
           process_number(pidfd) == stamp->pid;
}
