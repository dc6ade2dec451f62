/* Owning and waiting on file descriptors. -1 means none. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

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

/* Writes all of the bytes to a blocking descriptor, through signals and short writes. */
int fd_write_all(int fd, const void *data, size_t size);

/* Reads the start of a small file, such as one in /proc, ends it with a NUL and returns its size.
 */
ssize_t fd_read_text_at(int folder, const char *path, char *buffer, size_t capacity);
