/*
 * A control socket on the reactor. It reads one message a turn, so no client can crowd out
 * another. Sending never waits and never calls back: a connection that fails is shut down, and
 * reports that from the reactor like any other hang-up.
 */
#pragma once

#include "control/message.h"
#include "loop/reactor.h"

/* A client asks one thing at a time, and all else is sent only to an idle connection. */
#define CONNECTION_QUEUE_MAX 8

struct connection;

/* Each may deinit the connection. */
struct connection_handlers {
    void (*received)(struct connection *connection, struct control_message *message);
    void (*drained)(struct connection *connection);           /* it has become idle again */
    void (*closed)(struct connection *connection, int error); /* -EPIPE for a plain hang-up */
};

struct connection {
    const struct connection_handlers *handlers;
    int fd;
    struct source source;
    struct alarm retry;
    struct list queue;
    size_t n_queued;
    bool broken;
};

/* Takes the socket, also when it fails; connection_deinit() is then harmless. */
int connection_init(struct connection *connection, struct reactor *reactor, int fd,
                    const struct connection_handlers *handlers);
void connection_deinit(struct connection *connection);

/* The message's descriptors stay the caller's. */
void connection_send(struct connection *connection, const struct control_message *message);

/* Whether a message has come that is yet to be read. */
bool connection_has_input(const struct connection *connection);

/* Whether all that was sent has reached the kernel, and more may follow. */
static inline bool connection_is_idle(const struct connection *connection) {
    return connection->n_queued == 0 && !connection->broken;
}
