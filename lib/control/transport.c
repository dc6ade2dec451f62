#include "control/transport.h"

#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/error.h"

union ancillary {
    struct cmsghdr alignment;
    char bytes[CMSG_SPACE(sizeof(struct ucred)) + CMSG_SPACE(CONTROL_FDS_MAX * sizeof(int))];
};

int control_send_packet(int socket, const void *packet, size_t size, const int *fds, size_t n_fds) {
    union ancillary ancillary = {.bytes = {0}};
    struct iovec data = {(void *)packet, size};
    struct msghdr header = {.msg_iov = &data, .msg_iovlen = 1};

    if (n_fds > 0) {
        header.msg_control = &ancillary;
        header.msg_controllen = CMSG_SPACE(n_fds * sizeof(int));
        ancillary.alignment.cmsg_level = SOL_SOCKET;
        ancillary.alignment.cmsg_type = SCM_RIGHTS;
        ancillary.alignment.cmsg_len = CMSG_LEN(n_fds * sizeof(int));
        memcpy(ancillary.bytes + CMSG_LEN(0), fds, n_fds * sizeof(int));
    }

    if (sendmsg(socket, &header, MSG_DONTWAIT | MSG_NOSIGNAL) >= 0)
        return 0;
    if (errno == EPIPE || errno == ECONNRESET || errno == ENOTCONN)
        return -EPIPE;
    return errno == EAGAIN ? -EAGAIN : error_errno("cannot send on the control connection");
}

int control_send(int socket, const struct control_message *message) {
    uint8_t packet[CONTROL_PACKET_MAX];

    int size = control_encode(message, packet);
    if (size < 0)
        return size;
    return control_send_packet(socket, packet, (size_t)size, message->fds, message->n_fds);
}

static void take_fds(struct control_message *message, const struct cmsghdr *part) {
    for (size_t offset = 0; CMSG_LEN(offset) < part->cmsg_len; offset += sizeof(int)) {
        int fd;

        memcpy(&fd, CMSG_DATA(part) + offset, sizeof(fd));
        if (message->n_fds < CONTROL_FDS_MAX) {
            message->fds[message->n_fds++] = fd;
        } else {
            close(fd);
            message->fds_dropped = true;
        }
    }
}

static void take_ancillary(struct control_message *message, struct msghdr *header) {
    message->fds_dropped = header->msg_flags & MSG_CTRUNC;

    for (struct cmsghdr *part = CMSG_FIRSTHDR(header); part; part = CMSG_NXTHDR(header, part)) {
        struct ucred credentials;

        if (part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_RIGHTS) {
            take_fds(message, part);
        } else if (part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_CREDENTIALS &&
                   part->cmsg_len == CMSG_LEN(sizeof(credentials))) {
            memcpy(&credentials, CMSG_DATA(part), sizeof(credentials));
            message->sender = credentials.pid;
        }
    }
    if (message->fds_dropped)
        control_message_deinit(message);
}

int control_receive(int socket, struct control_message *message) {
    uint8_t packet[CONTROL_PACKET_MAX];
    union ancillary ancillary;
    struct iovec data = {packet, sizeof(packet)};
    struct msghdr header = {
        .msg_iov = &data,
        .msg_iovlen = 1,
        .msg_control = &ancillary,
        .msg_controllen = sizeof(ancillary),
    };

    *message = (struct control_message){0};

    /* A side that closes with unread input causes one ECONNRESET, ahead of its last words. */
    ssize_t size = recvmsg(socket, &header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    if (size < 0 && errno == ECONNRESET)
        size = recvmsg(socket, &header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    if (size < 0)
        return errno == EAGAIN ? -EAGAIN : error_errno("cannot read the control connection");

    /* No message fills the buffer, so one that was cut to fit fails to decode. */
    take_ancillary(message, &header);
    int r = size == 0 ? -EPIPE : control_decode(packet, (size_t)size, message);
    if (r < 0)
        control_message_deinit(message);
    return r;
}

int control_fds_dropped(void) {
    return error_set(-EMFILE, "cannot receive descriptors on the control connection: %s",
                     error_describe(-EMFILE));
}
