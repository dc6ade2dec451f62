/*
 * ticket-relay SOCKET TICKET...
 *
 * Is spawned as a guest, and passes its ticket to the test that listens at SOCKET, which can then
 * play the guest step by step. It stands for that guest's process, and fails once the test hangs
 * up.
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static const char *option(char **argv, const char *prefix) {
    for (; *argv; argv++)
        if (strncmp(*argv, prefix, strlen(prefix)) == 0)
            return *argv + strlen(prefix);
    errx(EXIT_FAILURE, "the ticket has no %s", prefix);
}

static void send_ticket(int connection, unsigned char peer_id, const int fds[2]) {
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(2 * sizeof(int))] = {0};
    struct iovec data = {&peer_id, 1};
    struct msghdr message = {
        .msg_iov = &data,
        .msg_iovlen = 1,
        .msg_control = control,
        .msg_controllen = sizeof(control),
    };
    struct cmsghdr *rights = (struct cmsghdr *)control;

    rights->cmsg_level = SOL_SOCKET;
    rights->cmsg_type = SCM_RIGHTS;
    rights->cmsg_len = CMSG_LEN(2 * sizeof(int));
    memcpy(CMSG_DATA(rights), fds, 2 * sizeof(int));
    if (sendmsg(connection, &message, 0) < 0)
        err(EXIT_FAILURE, "cannot pass the ticket on");
}

int main(int argc, char **argv) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int fds[] = {
        open(option(argv, "--hub-path="), O_RDWR | O_CLOEXEC),
        (int)strtol(option(argv, "--doorbell-fd="), NULL, 10),
    };
    int connection = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    char byte;

    snprintf(address.sun_path, sizeof(address.sun_path), "%s", argv[1]);
    if (connect(connection, (struct sockaddr *)&address, sizeof(address)) < 0)
        err(EXIT_FAILURE, "cannot reach %s", argv[1]);
    send_ticket(connection, (unsigned char)strtol(option(argv, "--peer-id="), NULL, 10), fds);
    close(fds[0]);
    close(fds[1]);

    /* The end of our writing tells the test that the doorbell is its alone. */
    shutdown(connection, SHUT_WR);
    while (read(connection, &byte, 1) > 0)
        continue;

    /* Skips the leak check of a sanitizer build, which the host might cut short by a kill. */
    _exit(EXIT_FAILURE);
}
