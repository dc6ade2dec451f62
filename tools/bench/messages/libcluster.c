/* libcluster as users get it: the shared library, default options, a channel from clusterd. */
#include <unistd.h>

#include "daemon.h"
#include "member.h"
#include "messages/turn.h"

static cluster_peer *server;

static bool open_with(const struct bench_case *c, const char *more_members,
                      const char *more_channels) {
    if (!work_init(c) || !daemon_start() ||
        !daemon_sign("members: {client: {principal: {uid: %u}}, server: {exec: [./member]}%s}\n"
                     "channels: [{host: server, guest: client}%s]\n",
                     (unsigned)geteuid(), more_members, more_channels) ||
        !daemon_connect(&server))
        return false;

    place_server(cluster_peer_pid(server));
    return true;
}

static bool open_pair(const struct bench_case *c) {
    return open_with(c, "", "");
}

static bool open_fanout(const struct bench_case *c) {
    return open_with(c, ", idle: {exec: [./member], instances: 254}",
                     ", {host: server, guest: idle}");
}

static bool check_and_free(cluster_call *call, uint64_t serial) {
    size_t size;
    const void *result = cluster_call_result(call, &size);
    bool ok = work_check(result, size, serial);

    cluster_call_free(call);
    return ok;
}

static bool exchange(uint64_t serial) {
    cluster_call *call;

    return succeeded(cluster_peer_call(server, METHOD_ECHO, work_compose(serial, 1), work.size,
                                       BENCH_TIMEOUT_NS, &call)) &&
           check_and_free(call, serial);
}

static bool exchange_untouched(uint64_t serial) {
    cluster_call *call;
    void *loan;

    if (!succeeded(cluster_call_new(server, METHOD_ECHO_UNTOUCHED, &call)) ||
        !succeeded(cluster_call_loan(call, work.size, BENCH_TIMEOUT_NS, &loan)))
        return false;

    work_write(loan, serial);
    return succeeded(cluster_call_send(call, loan, work.size, BENCH_TIMEOUT_NS)) &&
           succeeded(cluster_call_wait(call, BENCH_TIMEOUT_NS)) && check_and_free(call, serial);
}

static bool receive_values(cluster_stream *values, struct order order) {
    for (uint64_t i = 0; i < order.count; i++) {
        const void *value;
        size_t size;

        int r = cluster_stream_borrow(values, BENCH_TIMEOUT_NS, &value, &size);
        if (r <= 0)
            return succeeded(r) && complain("the stream ended early");
        if (!work_check(value, size, order.first + i))
            return false;
    }
    return true;
}

static bool stream(struct order order) {
    cluster_call *call;
    cluster_stream *values;

    if (!succeeded(cluster_call_new(server, METHOD_STREAM, &call)) ||
        !succeeded(
            cluster_call_open_stream(call, CLUSTER_STREAM_RECEIVE, BENCH_TIMEOUT_NS, &values)))
        return false;

    struct stream_request request = {order, work.size, cluster_stream_id(values)};
    bool ok = succeeded(cluster_call_send(call, &request, sizeof(request), BENCH_TIMEOUT_NS)) &&
              receive_values(values, order) && succeeded(cluster_call_wait(call, BENCH_TIMEOUT_NS));
    cluster_stream_free(values);
    cluster_call_free(call);
    return ok;
}

static bool turn(const struct bench_case *c) {
    return take_turn(c, work.untouched ? exchange_untouched : exchange, stream);
}

const struct contender messages_libcluster = {"libcluster", NULL, open_pair, turn, daemon_stop};
const struct contender messages_libcluster_fanout = {"libcluster", NULL, open_fanout, turn,
                                                     daemon_stop};
