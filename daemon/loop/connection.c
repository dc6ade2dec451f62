#include "loop/connection.h"

#include <fcntl.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "base/error.h"
#include "base/fd.h"
#include "control/transport.h"

/* Nothing signals that the kernel has memory again, or room for a user's descriptors in flight. */
#define SHORTAGE_RETRY_NS (20 * CLUSTER_MSEC)

struct parcel {
    struct list node;
    int fds[CONTROL_FDS_MAX];
    size_t n_fds;
    size_t size;
    uint8_t packet[];
};

static void parcel_free(struct connection *connection, struct parcel *parcel) {
    while (parcel->n_fds > 0)
        fd_close(&parcel->fds[--parcel->n_fds]);
    list_remove(&parcel->node);
    connection->n_queued--;
    free(parcel);
}

static void drop_queue(struct connection *connection) {
    struct parcel *parcel;

    list_for_each_safe (parcel, &connection->queue, node)
        parcel_free(connection, parcel);
    alarm_cancel(&connection->retry);
}

/* What the client has already sent is still read, and then the hang-up. */
static void break_off(struct connection *connection) {
    connection->broken = true;
    drop_queue(connection);
    shutdown(connection->fd, SHUT_RDWR);
    source_set_events(&connection->source, POLLIN);
}

static void handle_refusal(struct connection *connection, int error) {
    if (error == -EAGAIN) {
        source_set_events(&connection->source, POLLIN | POLLOUT);
    } else if (error == -ETOOMANYREFS || error == -ENOBUFS || error == -ENOMEM) {
        source_set_events(&connection->source, POLLIN);
        alarm_set_after(&connection->retry, SHORTAGE_RETRY_NS);
    } else {
        break_off(connection);
    }
}

static int enqueue(struct connection *connection, const struct control_message *message,
                   const uint8_t *packet, size_t size) {
    if (connection->n_queued == CONNECTION_QUEUE_MAX)
        return -ENOBUFS;

    struct parcel *parcel = malloc(sizeof(*parcel) + size);
    if (!parcel)
        return -ENOMEM;

    *parcel = (struct parcel){.size = size};
    memcpy(parcel->packet, packet, size);
    list_append(&connection->queue, &parcel->node);
    connection->n_queued++;

    for (; parcel->n_fds < message->n_fds; parcel->n_fds++) {
        parcel->fds[parcel->n_fds] = fcntl(message->fds[parcel->n_fds], F_DUPFD_CLOEXEC, 0);
        if (parcel->fds[parcel->n_fds] < 0)
            return negative_errno();
    }
    return 0;
}

void connection_send(struct connection *connection, const struct control_message *message) {
    uint8_t packet[CONTROL_PACKET_MAX];

    int size = control_encode(message, packet);
    if (size < 0 || connection->broken) {
        break_off(connection);
        return;
    }

    if (connection->n_queued == 0) {
        int r =
            control_send_packet(connection->fd, packet, (size_t)size, message->fds, message->n_fds);
        if (r >= 0)
            return;
        handle_refusal(connection, r);
    }
    if (!connection->broken && enqueue(connection, message, packet, (size_t)size) < 0)
        break_off(connection);
}

/* Returns whether the queue is empty now. */
static bool flush(struct connection *connection) {
    struct parcel *parcel;

    list_for_each_safe (parcel, &connection->queue, node) {
        int r = control_send_packet(connection->fd, parcel->packet, parcel->size, parcel->fds,
                                    parcel->n_fds);
        if (r < 0) {
            handle_refusal(connection, r);
            return false;
        }
        parcel_free(connection, parcel);
    }
    source_set_events(&connection->source, POLLIN);
    return true;
}

static void on_retry(struct alarm *alarm) {
    struct connection *connection = container_of(alarm, struct connection, retry);

    if (flush(connection))
        connection->handlers->drained(connection);
}

static void on_ready(struct source *source, uint32_t events) {
    struct connection *connection = container_of(source, struct connection, source);
    CLEANUP(control_message_deinit) struct control_message message = {0};

    if ((events & POLLOUT) && connection->n_queued > 0 && flush(connection)) {
        connection->handlers->drained(connection);
        return;
    }

    int r = control_receive(connection->fd, &message);
    if (r >= 0)
        connection->handlers->received(connection, &message);
    else if (r != -EAGAIN)
        connection->handlers->closed(connection, r);
}

bool connection_has_input(const struct connection *connection) {
    int size = 0;

    return ioctl(connection->fd, FIONREAD, &size) == 0 && size > 0;
}

int connection_init(struct connection *connection, struct reactor *reactor, int fd,
                    const struct connection_handlers *handlers) {
    *connection = (struct connection){.handlers = handlers, .fd = fd};
    list_init(&connection->queue);
    alarm_init(&connection->retry, reactor, on_retry);

    int r = source_start(&connection->source, reactor, fd, POLLIN, on_ready);
    if (r < 0)
        fd_close(&connection->fd);
    return r;
}

void connection_deinit(struct connection *connection) {
    drop_queue(connection);
    source_stop(&connection->source);
    fd_close(&connection->fd);
}
