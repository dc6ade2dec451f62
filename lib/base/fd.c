#include "base/fd.h"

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
