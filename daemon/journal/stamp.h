/*
 * A descriptor does not outlast the daemon, and a number passes to a stranger. A stamp is what
 * tells a later daemon whether a file or a process is the very one that its predecessor had.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* All zeros is none. */
struct file_stamp {
    uint64_t device;
    uint64_t inode;
    uint32_t generation; /* of a memfd: random, while inode numbers can be made to wrap round */
};

struct process_stamp {
    int32_t pid;             /* 0 if it is out of sight */
    struct file_stamp pidfd; /* from Linux 6.9 on, where no two processes of one boot share it */
    uint64_t start_ticks;    /* before that */
};

/* These give all zeros for a negative descriptor. */
struct file_stamp stamp_file(int fd);
struct file_stamp stamp_memfd(int fd);
struct process_stamp stamp_process(int pidfd, pid_t pid);

bool stamp_fits_file(const struct file_stamp *stamp, int fd);
bool stamp_fits_process(const struct process_stamp *stamp, int pidfd);

/*
 * Opens a memfd that we have no descriptor for, which takes CAP_DAC_READ_SEARCH. -ESTALE is the
 * kernel's word that it no longer exists, and any other error says nothing.
 */
int stamp_open_memfd(const struct file_stamp *stamp);

/* Fields of /proc/PID/stat, as proc(5) counts them. */
enum stat_field {
    STAT_START_TICKS = 22,
    STAT_EXIT_CODE = 52, /* 0 for a reader who may not inspect the process */
};

/* 0 if it cannot be read. */
uint64_t process_stat_field(pid_t pid, enum stat_field field);

/* The same, for a field in which 0 means something. */
bool process_stat_read(pid_t pid, enum stat_field field, uint64_t *ret);
