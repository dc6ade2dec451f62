#include "base/process.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"

#ifndef SO_PEERPIDFD
#define SO_PEERPIDFD 77 /* Linux 6.5 */
#endif

int process_open(pid_t pid) {
    int pidfd = (int)syscall(SYS_pidfd_open, pid, 0);

    return pidfd >= 0 ? pidfd : error_errno("cannot open process %d", (int)pid);
}

static int peer_is_gone(void) {
    return error_set(-ESRCH, "the process at the other end of the socket is gone or out of sight");
}

/* The number was the peer's if the peer still holds its end after we opened that number. */
static int open_by_credentials(int socket) {
    pid_t pid = process_socket_peer_pid(socket);
    if (pid <= 0)
        return peer_is_gone();

    CLEANUP(fd_close) int pidfd = process_open(pid);
    if (pidfd < 0)
        return pidfd;

    struct pollfd hangup = {.fd = socket};
    return poll(&hangup, 1, 0) == 0 ? fd_take(&pidfd) : peer_is_gone();
}

int process_open_socket_peer(int socket) {
    int pidfd;
    socklen_t size = sizeof(pidfd);

    if (getsockopt(socket, SOL_SOCKET, SO_PEERPIDFD, &pidfd, &size) == 0)
        return pidfd;
    if (errno == ENOPROTOOPT)
        return open_by_credentials(socket);
    if (errno == EINVAL || errno == ESRCH || errno == ENODATA)
        return peer_is_gone();
    return error_errno("cannot identify the other end of a socket");
}

pid_t process_number(int pidfd) {
    char path[sizeof("/proc/self/fdinfo/") + 16];
    char text[256];

    snprintf(path, sizeof(path), "/proc/self/fdinfo/%d", pidfd);
    if (fd_read_text_at(AT_FDCWD, path, text, sizeof(text)) < 0)
        return 0;

    const char *field = strstr(text, "\nPid:");
    long number = field ? strtol(field + strlen("\nPid:"), NULL, 10) : 0;
    return number > 0 ? (pid_t)number : 0;
}

int process_signal(int pidfd, int signal) {
    if (syscall(SYS_pidfd_send_signal, pidfd, signal, NULL, 0) < 0)
        return error_errno("cannot send signal %d", signal);
    return 0;
}

bool process_has_exited(int pidfd) {
    struct pollfd exit = {.fd = pidfd, .events = POLLIN};

    return poll(&exit, 1, 0) > 0;
}

pid_t process_socket_peer_pid(int socket) {
    struct ucred credentials;
    socklen_t size = sizeof(credentials);

    return getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &credentials, &size) < 0 ? 0
                                                                                : credentials.pid;
}
