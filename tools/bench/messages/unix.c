/* A Unix stream socket with blocking reads and writes, and small values in batches. */
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

#include "messages/turn.h"
#include "process.h"

static int ends[2] = {-1, -1};
static pid_t server;

static bool serve_order(void) {
    struct order order;
    bool ok = receive_all(ends[1], &order, sizeof(order));

    for (uint64_t i = 0; ok && i < order.count; i += work.batch)
        ok = send_all(ends[1], work_compose(order.first + i, work.batch), work.batch * work.size);
    return ok;
}

static bool serve_echo(void) {
    return receive_all(ends[1], work.inbox, work.size) && send_all(ends[1], work.inbox, work.size);
}

static void serve(void) {
    while (work.streams ? serve_order() : serve_echo())
        continue;
}

static bool open_socket(const struct bench_case *c) {
    if (!work_init(c))
        return false;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return complain("cannot make a socket: %m");

    /* As much as libcluster's window of credit, as far as the system allows it. */
    for (size_t i = 0; i < 2; i++)
        setsockopt(ends[i], SOL_SOCKET, SO_SNDBUF, &(int){4 << 20}, sizeof(int));

    server = start_server(serve);
    close(ends[1]);
    return server > 0;
}

static void close_socket(void) {
    end_child(server, SIGKILL);
}

static bool exchange(uint64_t serial) {
    return send_all(ends[0], work_compose(serial, 1), work.size) &&
           receive_all(ends[0], work.inbox, work.size) && work_check(work.inbox, work.size, serial);
}

static bool stream(struct order order) {
    bool ok = send_all(ends[0], &order, sizeof(order));

    for (uint64_t i = 0; ok && i < order.count; i += work.batch) {
        ok = receive_all(ends[0], work.inbox, work.batch * work.size);
        for (size_t k = 0; ok && k < work.batch; k++)
            ok = work_check(work.inbox + k * work.size, work.size, order.first + i + k);
    }
    return ok;
}

static bool turn(const struct bench_case *c) {
    return take_turn(c, exchange, stream);
}

const struct contender messages_unix = {"unix", NULL, open_socket, turn, close_socket};
