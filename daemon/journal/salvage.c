#include "journal/salvage.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "base/process.h"

#define STAMPS_OF_A_FACT 3

#define SOCKET_LINK "socket:["
#define MEMFD_LINK  "/memfd:"

struct wanted {
    struct file_stamp stamp;
    int fd;
};

static void want(struct salvage *salvage, const struct file_stamp *stamp) {
    if (stamp->inode != 0)
        salvage->wanted[salvage->n_wanted++] = (struct wanted){*stamp, -1};
}

static int compare_inodes(const void *first, const void *second) {
    const struct file_stamp *a = first, *b = second;

    if (a->inode != b->inode)
        return a->inode < b->inode ? -1 : 1;
    return (a->device > b->device) - (a->device < b->device);
}

int salvage_init(struct salvage *salvage, const struct image *image) {
    *salvage =
        (struct salvage){calloc(STAMPS_OF_A_FACT * image->n_facts + 1, sizeof(struct wanted))};
    if (!salvage->wanted)
        return error_no_memory();

    image_for_each (fact, image) {
        if (fact->key.kind == FACT_MEMBER) {
            want(salvage, &fact->member.process.pidfd);
        } else if (fact->key.kind == FACT_CHANNEL) {
            want(salvage, &fact->channel.segment);
            want(salvage, &fact->channel.ends[0].doorbell);
            want(salvage, &fact->channel.ends[1].doorbell);
        } else if (fact->key.kind == FACT_RUN || fact->key.kind == FACT_STANDBY) {
            want(salvage, &fact->run.process.pidfd);
            want(salvage, &fact->run.vitals);
            want(salvage, &fact->run.notifier);
        }
    }
    qsort(salvage->wanted, salvage->n_wanted, sizeof(struct wanted), compare_inodes);
    return 0;
}

void salvage_deinit(struct salvage *salvage) {
    while (salvage->n_wanted > 0)
        fd_close(&salvage->wanted[--salvage->n_wanted].fd);
    free(TAKE(salvage->wanted));
}

/* Of two that are alike, it always finds the same. */
static struct wanted *find(const struct salvage *salvage, const struct file_stamp *stamp) {
    return bsearch(stamp, salvage->wanted, salvage->n_wanted, sizeof(struct wanted),
                   compare_inodes);
}

void salvage_offer(struct salvage *salvage, int fd) {
    struct file_stamp stamp = stamp_file(fd);
    struct wanted *wanted = find(salvage, &stamp);

    if (wanted && wanted->fd < 0 && stamp_fits_file(&wanted->stamp, fd))
        wanted->fd = fd;
    else
        fd_close(&fd);
}

static bool is_missing(const struct salvage *salvage, int fd) {
    struct file_stamp stamp = stamp_file(fd);
    const struct wanted *wanted = find(salvage, &stamp);

    return wanted && wanted->fd < 0;
}

/*
 * A memfd can be opened anew by whoever may read the process's /proc entry, which Yama does not
 * restrict. A socket takes the right to trace it. Nothing is opened before it is known to be ours.
 */
static int fetch(const struct salvage *salvage, int pidfd, int folder, const char *number) {
    char target[sizeof(SOCKET_LINK)] = "";
    char again[32];

    if (readlinkat(folder, number, target, sizeof(target) - 1) < 0)
        return -1;

    bool is_socket = strcmp(target, SOCKET_LINK) == 0;
    if (!is_socket && strncmp(target, MEMFD_LINK, strlen(MEMFD_LINK)) != 0)
        return -1;

    CLEANUP(fd_close) int found = openat(folder, number, O_PATH | O_CLOEXEC);
    if (!is_missing(salvage, found))
        return -1;
    if (is_socket)
        return (int)syscall(SYS_pidfd_getfd, pidfd, (int)strtol(number, NULL, 10), 0);

    snprintf(again, sizeof(again), "/proc/self/fd/%d", found);
    return open(again, O_RDWR | O_NONBLOCK | O_CLOEXEC);
}

void salvage_search(struct salvage *salvage, int pidfd, pid_t pid) {
    char path[32];

    snprintf(path, sizeof(path), "/proc/%d/fd", (int)pid);
    DIR *descriptors = opendir(path);
    if (!descriptors)
        return;

    for (struct dirent *entry; (entry = readdir(descriptors));)
        salvage_offer(salvage, fetch(salvage, pidfd, dirfd(descriptors), entry->d_name));
    closedir(descriptors);
}

int salvage_take(struct salvage *salvage, const struct file_stamp *stamp) {
    struct wanted *wanted = find(salvage, stamp);

    return wanted ? fd_take(&wanted->fd) : -1;
}

int salvage_take_memfd(struct salvage *salvage, const struct file_stamp *stamp) {
    int fd = salvage_take(salvage, stamp);

    if (fd < 0)
        fd = stamp_open_memfd(stamp);
    return fd >= 0 || fd == -ESTALE ? fd : -1;
}

int salvage_open_process(struct salvage *salvage, const struct process_stamp *stamp) {
    const struct wanted *kept = find(salvage, &stamp->pidfd);

    if (kept && kept->fd >= 0) {
        int copy = fcntl(kept->fd, F_DUPFD_CLOEXEC, 0);

        return copy >= 0 ? copy : error_errno("cannot hold process %d", stamp->pid);
    }

    /* Only want of room is an error. It must not pass for a death. */
    CLEANUP(fd_close) int pidfd = stamp->pid > 0 ? process_open(stamp->pid) : -ESRCH;
    if (pidfd == -EMFILE || pidfd == -ENFILE || pidfd == -ENOMEM)
        return pidfd;
    return pidfd >= 0 && stamp_fits_process(stamp, pidfd) ? fd_take(&pidfd) : -ESRCH;
}
