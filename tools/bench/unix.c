/* A Unix stream socket with blocking reads and writes. */
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

#include "bench.h"

static int ends[2] = {-1, -1};
static pid_t server;

static void serve(void) {
    struct small_message message;

    while (read(ends[1], &message, sizeof(message)) == sizeof(message) &&
           write(ends[1], &message, sizeof(message)) == sizeof(message))
        continue;
}

static bool open_socket(void) {
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return complain("cannot make a socket: %m");

    server = start_server(serve);
    close(ends[1]);
    return server > 0;
}

static void close_socket(void) {
    end_child(server, SIGKILL);
    close(ends[0]);
}

static bool exchange(const struct small_message *request, struct small_message *reply) {
    return (write(ends[0], request, sizeof(*request)) == sizeof(*request) &&
            read(ends[0], reply, sizeof(*reply)) == sizeof(*reply)) ||
           complain("the socket's server is gone");
}

const struct contender rtt_small_unix = {
    .case_name = "rtt-small",
    .impl = "unix",
    .samples_per_round = 1000,
    .open = open_socket,
    .close = close_socket,
    .exchange = exchange,
};
