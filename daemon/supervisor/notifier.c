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

/* The kernel takes a dead daemon's io_uring apart at leisure, and its sockets only then. */
#define REBIND_TRIES    40
#define REBIND_PAUSE_US 5000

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

static int bind_to(const char *text) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = strlen(text);

    CLEANUP(fd_close) int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    memcpy(address.sun_path, text, length);
    if (fd >= 0 && text[0] == '@') {
        /* Anybody can send here, and closing a descriptor can block for as long as they like. */
        socket_allow_descriptors(fd, false);
        address.sun_path[0] = '\0';
    }
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int)) < 0 ||
        bind(fd, (struct sockaddr *)&address,
             (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length)) < 0)
        return error_errno("cannot create a socket for NOTIFY_SOCKET");
    return fd_take(&fd);
}

static void remove_name(const struct notifier *notifier) {
    if (notifier->address[0] == '/')
        unlink(notifier->address);
}

/* Takes the socket, or its error. */
static int listen_on(struct notifier *notifier, struct reactor *reactor, int fd) {
    if (fd < 0)
        return fd;

    notifier->stamp = stamp_file(fd);
    int r = source_start(&notifier->source, reactor, fd, POLLIN, on_readable);
    if (r < 0) {
        remove_name(notifier);
        fd_close(&fd);
    }
    return r;
}

/* The name is random, so that nobody can take it first or reach the next process by an old one. */
int notifier_open(struct notifier *notifier, struct reactor *reactor, const char *folder, uid_t uid,
                  void (*heard)(struct notifier *notifier, enum notice notice)) {
    const int capacity = sizeof(notifier->address);
    uint64_t name;

    *notifier = (struct notifier){.heard = heard, .uid = uid};
    randombytes_buf(&name, sizeof(name));
    if (!folder ||
        snprintf(notifier->address, capacity, "%s/%016" PRIx64, folder, name) >= capacity)
        snprintf(notifier->address, capacity, "@clusterd/%016" PRIx64, name);
    return listen_on(notifier, reactor, bind_to(notifier->address));
}

int notifier_adopt(struct notifier *notifier, struct reactor *reactor, const char *address,
                   int kept, uid_t uid,
                   void (*heard)(struct notifier *notifier, enum notice notice)) {
    *notifier = (struct notifier){.heard = heard, .uid = uid};
    snprintf(notifier->address, sizeof(notifier->address), "%s", address);
    if (kept >= 0)
        return listen_on(notifier, reactor, kept);

    remove_name(notifier);
    int fd = bind_to(notifier->address);
    for (int i = 0; fd == -EADDRINUSE && i < REBIND_TRIES; i++) {
        usleep(REBIND_PAUSE_US);
        fd = bind_to(notifier->address);
    }
    return listen_on(notifier, reactor, fd);
}

int notifier_move(struct notifier *to, struct notifier *from,
                  void (*heard)(struct notifier *notifier, enum notice notice)) {
    struct reactor *reactor = from->source.reactor;

    if (!reactor)
        return 0;

    source_stop(&from->source);
    return notifier_adopt(to, reactor, from->address, fd_take(&from->source.fd), from->uid, heard);
}

void notifier_close(struct notifier *notifier) {
    if (!notifier->source.reactor)
        return;

    source_stop(&notifier->source);
    fd_close(&notifier->source.fd);
    remove_name(notifier);
}
