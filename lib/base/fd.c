#include "base/fd.h"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"

void fd_close(int *fd) {
    int saved = errno;

    if (*fd >= 0)
        close(fd_take(fd));
    errno = saved;
}

int fd_wait(int fd, short events, uint64_t deadline_ns) {
    struct pollfd wanted = {.fd = fd, .events = events};

    for (;;) {
        int ready = poll(&wanted, 1, clock_poll_timeout(deadline_ns));
        if (ready > 0)
            return wanted.revents;
        if (ready < 0 && errno != EINTR)
            return error_errno("cannot wait for a descriptor");
        if (ready == 0 && clock_now_ns() >= deadline_ns)
            return error_set(-ETIMEDOUT, "timed out");
    }
}

int fd_write_all(int fd, const void *data, size_t size) {
    for (size_t done = 0; done < size;) {
        ssize_t written = write(fd, (const char *)data + done, size - done);
        if (written < 0 && errno != EINTR)
            return error_errno("cannot write");
        if (written > 0)
            done += (size_t)written;
    }
    return 0;
}

ssize_t fd_read_text_at(int folder, const char *path, char *buffer, size_t capacity) {
    CLEANUP(fd_close) int fd = openat(folder, path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW);

    ssize_t size = fd < 0 ? -1 : read(fd, buffer, capacity - 1);
    if (size < 0)
        return error_errno("cannot read %s", path);

    buffer[size] = '\0';
    return size;
}
