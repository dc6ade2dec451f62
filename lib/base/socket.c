#include "base/socket.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"

#ifndef SO_PASSRIGHTS
#define SO_PASSRIGHTS 83 /* Linux 6.16 */
#endif

void socket_allow_descriptors(int socket, bool allow) {
    setsockopt(socket, SOL_SOCKET, SO_PASSRIGHTS, &(int){allow}, sizeof(int));
}

/* A path that is too long for an address is reached through a descriptor for its folder. */
static int make_address(const char *path, struct sockaddr_un *address, int *folder) {
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};

    size_t room = sizeof(address->sun_path);
    if ((size_t)snprintf(address->sun_path, room, "%s", path) < room)
        return 0;

    const char *slash = strrchr(path, '/');
    if (slash) {
        CLEANUP(freep) char *parent = strndup(path, (size_t)(slash - path) + 1);
        if (!parent)
            return error_no_memory();

        *folder = open(parent, O_PATH | O_DIRECTORY | O_CLOEXEC);
        if (*folder < 0)
            return error_errno("cannot open %s", parent);
        if ((size_t)snprintf(address->sun_path, room, "/proc/self/fd/%d%s", *folder, slash) < room)
            return 0;
    }
    return error_set(-ENAMETOOLONG, "the last part of %s is too long for a socket; shorten it",
                     path);
}

int socket_listen(const char *path, int type, mode_t mode) {
    CLEANUP(fd_close) int folder = -1;
    struct sockaddr_un address;

    int r = make_address(path, &address, &folder);
    if (r < 0)
        return r;

    CLEANUP(fd_close) int fd = socket(AF_UNIX, type | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof(address)) < 0)
        return error_errno("cannot create the socket %s", path);

    /* Nobody can connect before listen(), so the umask's mode is never in force. */
    if (fchmodat(AT_FDCWD, path, mode, AT_SYMLINK_NOFOLLOW) < 0 || listen(fd, SOMAXCONN) < 0) {
        r = error_errno("cannot listen on %s", path);
        unlink(path);
        return r;
    }
    return fd_take(&fd);
}

/* A full queue can't be polled for, but a blocking connect() heeds the send timeout. */
static int connect_until(int fd, const struct sockaddr_un *address, uint64_t deadline_ns) {
    int r;

    do {
        int ms = clock_poll_timeout(deadline_ns);
        struct timeval timeout = {0};

        if (ms >= 0)
            timeout = (struct timeval){ms / 1000, (ms % 1000) * 1000L + 1};
        if (setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout)) < 0)
            return -1;
        r = connect(fd, (const struct sockaddr *)address, sizeof(*address));
    } while (r < 0 && errno == EINTR);

    if (r < 0 && errno == EAGAIN)
        errno = ETIMEDOUT;
    return r;
}

int socket_connect(const char *path, int type, uint64_t deadline_ns) {
    CLEANUP(fd_close) int folder = -1;
    struct sockaddr_un address;

    int r = make_address(path, &address, &folder);
    if (r < 0)
        return r;

    CLEANUP(fd_close) int fd = socket(AF_UNIX, type | SOCK_CLOEXEC, 0);
    if (fd < 0 || connect_until(fd, &address, deadline_ns) < 0 ||
        fcntl(fd, F_SETFL, O_NONBLOCK) < 0)
        return error_errno("cannot connect to %s", path);
    return fd_take(&fd);
}
