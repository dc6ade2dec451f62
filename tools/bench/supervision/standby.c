/* From SIGKILL until a call to that role is answered again, by what was its standby. */
#include <errno.h>
#include <signal.h>
#include <unistd.h>

#include "base/clock.h"
#include "daemon.h"
#include "member.h"
#include "supervision/supervision.h"

#define KILLS_PER_TURN 4

/* For the next standby to reach its join. */
#define SETTLE_US 60000

static cluster_peer *server;

static bool open_cluster(const struct bench_case *c) {
    return work_init(c) && daemon_start() &&
           daemon_sign("members:\n"
                       "  client: {principal: {uid: %u}}\n"
                       "  server:\n"
                       "    exec: [./member]\n"
                       "    standby: true\n"
                       "    restart: {max_restarts: 1000, backoff_base: 0}\n"
                       "channels: [{host: client, guest: server}]\n",
                       (unsigned)geteuid()) &&
           daemon_connect(&server);
}

/* Calls again whenever a call was lost with the process that it went to. */
static bool get_answer(uint64_t serial) {
    cluster_call *call;
    size_t size;
    int r;

    do
        r = cluster_peer_call(server, METHOD_ECHO, work_compose(serial, 1), work.size,
                              BENCH_TIMEOUT_NS, &call);
    while (r == -ECONNRESET);
    if (!succeeded(r))
        return false;

    const void *result = cluster_call_result(call, &size);
    bool ok = work_check(result, size, serial);
    cluster_call_free(call);
    return ok;
}

static bool turn(const struct bench_case *c) {
    static uint64_t serial;

    for (size_t i = 0; i < KILLS_PER_TURN; i++) {
        pid_t victim = cluster_peer_pid(server);

        usleep(SETTLE_US);
        uint64_t killed_ns = clock_now_ns();
        if (victim <= 0 || kill(victim, SIGKILL) < 0)
            return complain("cannot kill the server: %m");

        do {
            if (!get_answer(++serial))
                return false;
        } while (cluster_peer_pid(server) == victim);
        record((double)(clock_now_ns() - killed_ns));
    }
    return true;
}

const struct contender restart_standby = {"libcluster", NULL, open_cluster, turn, daemon_stop};
