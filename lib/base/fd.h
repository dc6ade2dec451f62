/* Owning and waiting on file descriptors. -1 means none. */
#pragma once

#include <stdint.h>

/* Closes *fd unless it is -1, makes it -1 and keeps errno. Also for CLEANUP(). */
void fd_close(int *fd);

/* Moves a descriptor out of a variable, so that its cleanup does nothing. */
static inline int fd_take(int *fd) {
    int taken = *fd;

    *fd = -1;
    return taken;
}

/* Waits for poll() events, through signals. Returns those that came, or -ETIMEDOUT. */
int fd_wait(int fd, short events, uint64_t deadline_ns);
