/* ZeroMQ: a PAIR socket over ipc. Each end's I/O thread shares that end's core. */
#include <signal.h>
#include <zmq.h>

#include "messages/turn.h"
#include "process.h"

#define ENDPOINT "ipc://zeromq"

/* Queues may hold about this much, as libcluster's window of credit does. */
#define QUEUE_BYTES (4 << 20)

static void *pair;
static zmq_msg_t message;
static pid_t server;

static bool works(int r) {
    return r >= 0 || complain("ZeroMQ: %s", zmq_strerror(zmq_errno()));
}

static bool open_end(int (*attach)(void *socket, const char *endpoint)) {
    void *context = zmq_ctx_new();
    int limit = (int)(QUEUE_BYTES / work.size);
    int bytes = QUEUE_BYTES;

    pair = context ? zmq_socket(context, ZMQ_PAIR) : NULL;
    return works(pair ? 0 : -1) && works(zmq_setsockopt(pair, ZMQ_SNDHWM, &limit, sizeof(limit))) &&
           works(zmq_setsockopt(pair, ZMQ_RCVHWM, &limit, sizeof(limit))) &&
           works(zmq_setsockopt(pair, ZMQ_SNDBUF, &bytes, sizeof(bytes))) &&
           works(attach(pair, ENDPOINT)) && works(zmq_msg_init(&message));
}

static bool receive(void) {
    return works(zmq_msg_recv(&message, pair, 0));
}

static bool send_value(uint64_t serial) {
    zmq_msg_t value;

    if (!works(zmq_msg_init_size(&value, work.size)))
        return false;

    work_write(zmq_msg_data(&value), serial);
    return works(zmq_msg_send(&value, pair, 0));
}

static bool serve_order(void) {
    struct order order;
    bool ok = true;

    memcpy(&order, zmq_msg_data(&message), sizeof(order));
    for (uint64_t i = 0; ok && i < order.count; i++)
        ok = send_value(order.first + i);
    return ok;
}

static void serve(void) {
    bool ok = open_end(zmq_bind);

    while (ok && receive())
        ok = work.streams ? serve_order() : works(zmq_msg_send(&message, pair, 0));
}

static bool open_pair(const struct bench_case *c) {
    return work_init(c) && (server = start_server(serve)) > 0 && open_end(zmq_connect);
}

static void close_pair(void) {
    end_child(server, SIGKILL);
}

static bool receive_value(uint64_t serial) {
    return receive() && work_check(zmq_msg_data(&message), zmq_msg_size(&message), serial);
}

/* The answer shows that the message has left, so ZeroMQ need not copy it first. */
static bool exchange(uint64_t serial) {
    bool sent = work.size == SMALL_SIZE
                    ? send_value(serial)
                    : works(zmq_send_const(pair, work_compose(serial, 1), work.size, 0));

    return sent && receive_value(serial);
}

static bool stream(struct order order) {
    bool ok = works(zmq_send(pair, &order, sizeof(order), 0));

    for (uint64_t i = 0; ok && i < order.count; i++)
        ok = receive_value(order.first + i);
    return ok;
}

static bool turn(const struct bench_case *c) {
    return take_turn(c, exchange, stream);
}

const struct contender messages_zeromq = {"zeromq", NULL, open_pair, turn, close_pair};
