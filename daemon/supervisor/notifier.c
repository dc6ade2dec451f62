#include "supervisor/notifier.h"

#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "base/socket.h"

#define MESSAGE_MAX 4096
#define BATCH       16 /* messages read before the loop's other work gets a turn */

static void take_lines(struct notifier *notifier, char *text) {
    for (const char *line; (line = strsep(&text, "\n"));) {
        if (strcmp(line, "READY=1") == 0)
            notifier->heard(notifier, NOTICE_READY);
        else if (strcmp(line, "WATCHDOG=1") == 0)
            notifier->heard(notifier, NOTICE_ALIVE);
    }
}

static bool is_from(const struct msghdr *message, uid_t uid) {
    const struct cmsghdr *header = CMSG_FIRSTHDR(message);
    struct ucred sender;

    if (!header || header->cmsg_level != SOL_SOCKET || header->cmsg_type != SCM_CREDENTIALS)
        return false;
    memcpy(&sender, CMSG_DATA(header), sizeof(sender));
    return sender.uid == uid;
}

/* There is no room for descriptors, so the kernel closes them: all that BARRIER=1 asks for. */
static bool receive(struct notifier *notifier) {
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct ucred))];
    char text[MESSAGE_MAX + 1];
    struct msghdr message = {
        .msg_iov = &(struct iovec){text, MESSAGE_MAX},
        .msg_iovlen = 1,
        .msg_control = control,
        .msg_controllen = sizeof(control),
    };

    ssize_t size = recvmsg(notifier->source.fd, &message, MSG_DONTWAIT);
    if (size < 0)
        return false;

    text[size] = '\0';
    if (!(message.msg_flags & MSG_TRUNC) && is_from(&message, notifier->uid))
        take_lines(notifier, text);
    return true;
}

void notifier_drain(struct notifier *notifier) {
    for (int i = 0; i < BATCH && notifier->source.reactor; i++)
        if (!receive(notifier))
            break;
}

static void on_readable(struct source *source, uint32_t events) {
    notifier_drain(container_of(source, struct notifier, source));
}

/* The name is random, so that nobody can take it first or reach the next process by an old one. */
static int bind_somewhere(int socket, const char *folder, char *text) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const int capacity = sizeof(address.sun_path);
    uint64_t name;

    randombytes_buf(&name, sizeof(name));
    if (!folder || snprintf(text, capacity, "%s/%016" PRIx64, folder, name) >= capacity)
        snprintf(text, capacity, "@clusterd/%016" PRIx64, name);

    size_t length = strlen(text);
    memcpy(address.sun_path, text, length);
    if (text[0] == '@') {
        /* Anybody can send here, and closing a descriptor can block for as long as they like. */
        socket_allow_descriptors(socket, false);
        address.sun_path[0] = '\0';
    }
    return bind(socket, (struct sockaddr *)&address,
                (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length));
}

static void remove_name(const struct notifier *notifier) {
    if (notifier->address[0] == '/')
        unlink(notifier->address);
}

int notifier_open(struct notifier *notifier, struct reactor *reactor, const char *folder, uid_t uid,
                  void (*heard)(struct notifier *notifier, enum notice notice)) {
    *notifier = (struct notifier){.heard = heard, .uid = uid};

    CLEANUP(fd_close) int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int)) < 0 ||
        bind_somewhere(fd, folder, notifier->address) < 0)
        return error_errno("cannot create a socket for NOTIFY_SOCKET");

    int r = source_start(&notifier->source, reactor, fd, POLLIN, on_readable);
    if (r < 0) {
        remove_name(notifier);
        return r;
    }
    fd_take(&fd);
    return 0;
}

void notifier_close(struct notifier *notifier) {
    if (!notifier->source.reactor)
        return;

    source_stop(&notifier->source);
    fd_close(&notifier->source.fd);
    remove_name(notifier);
}
