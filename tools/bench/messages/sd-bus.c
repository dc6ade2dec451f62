/* sd-bus on a direct connection, which spares it the broker's two hops. */
#include <signal.h>
#include <sys/socket.h>
#include <systemd/sd-bus.h>
#include <unistd.h>

#include "base/macros.h"
#include "messages/turn.h"
#include "process.h"

#define OBJECT    "/bench"
#define INTERFACE "org.example.Bench"

static int ends[2];
static sd_bus *bus;
static pid_t server;

static bool works(int r) {
    return r >= 0 || complain("sd-bus: %s", strerror(-r));
}

static bool open_end(bool is_server) {
    int fd = ends[is_server];

    close(ends[!is_server]);
    return works(sd_bus_new(&bus)) && works(sd_bus_set_fd(bus, fd, fd)) &&
           (!is_server || works(sd_bus_set_server(bus, true, SD_ID128_ALLF))) &&
           works(sd_bus_start(bus));
}

static int echo(sd_bus_message *call, void *userdata, sd_bus_error *error) {
    CLEANUP(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    const void *data;
    size_t size;

    return works(sd_bus_message_read_array(call, 'y', &data, &size)) &&
           works(sd_bus_message_new_method_return(call, &reply)) &&
           works(sd_bus_message_append_array(reply, 'y', data, size)) &&
           works(sd_bus_send(bus, reply, NULL));
}

static void serve(void) {
    int r = open_end(true) ? sd_bus_add_object(bus, NULL, OBJECT, echo, NULL) : -1;

    while (r >= 0)
        r = sd_bus_process(bus, NULL) ?: sd_bus_wait(bus, UINT64_MAX);
}

static bool open_bus(const struct bench_case *c) {
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, ends) < 0)
        return complain("cannot make a socket: %m");

    return work_init(c) && (server = start_server(serve)) > 0 && open_end(false);
}

static void close_bus(void) {
    end_child(server, SIGKILL);
}

static bool exchange(uint64_t serial) {
    CLEANUP(sd_bus_message_unrefp) sd_bus_message *call = NULL;
    CLEANUP(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    const void *result;
    void *space;
    size_t size;

    if (!works(sd_bus_message_new_method_call(bus, &call, NULL, OBJECT, INTERFACE, "Echo")) ||
        !works(sd_bus_message_append_array_space(call, 'y', work.size, &space)))
        return false;

    work_write(space, serial);
    return works(sd_bus_call(bus, call, 0, NULL, &reply)) &&
           works(sd_bus_message_read_array(reply, 'y', &result, &size)) &&
           work_check(result, size, serial);
}

static bool turn(const struct bench_case *c) {
    return take_turn(c, exchange, NULL);
}

const struct contender messages_sd_bus = {"sd-bus", NULL, open_bus, turn, close_bus};
