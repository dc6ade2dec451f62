/*
 * From SIGKILL to the first line of the replacement's main(). Each supervisor runs the same program
 * directly, with no shell in between.
 */
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "daemon.h"
#include "member.h"
#include "supervision/supervision.h"

/* runit and s6 pause for a second after a service that lived for less, so each is given longer. */
#define SERVICES  8
#define UPTIME_NS (1100 * CLUSTER_MSEC)

/* For the supervisor to finish with one start, before the next or the end of its turn. */
#define SETTLE_US 10000

static int fifo;
static struct announcement services[SERVICES];
static pid_t supervisors[SERVICES];

static bool open_fifo(void) {
    char path[PATH_MAX];

    if (mkfifo("fifo", 0600) < 0 || (fifo = open("fifo", O_RDWR | O_CLOEXEC)) < 0)
        return complain("cannot make a FIFO: %m");

    /* Through /proc, the path needs no quoting in a manifest. */
    snprintf(path, sizeof(path), "/proc/%d/fd/%d", (int)getpid(), fifo);
    return setenv(ANNOUNCE_VARIABLE, path, true) == 0;
}

static bool await_start(struct announcement *service) {
    struct pollfd ready = {fifo, POLLIN};

    return (poll(&ready, 1, BENCH_TIMEOUT_NS / CLUSTER_MSEC) == 1 &&
            read(fifo, service, sizeof(*service)) == sizeof(*service)) ||
           complain("a service did not start");
}

static bool await_all(void) {
    for (size_t i = 0; i < SERVICES; i++) {
        if (!await_start(&services[i]))
            return false;
    }
    return usleep(SETTLE_US) == 0;
}

static bool open_clusterd(const struct bench_case *c) {
    return open_fifo() && daemon_start() &&
           daemon_sign("members:\n"
                       "  service:\n"
                       "    exec: [./member]\n"
                       "    env: {" ANNOUNCE_VARIABLE ": %s}\n"
                       "    instances: %d\n"
                       "    restart: {max_restarts: 1000, backoff_base: 0}\n",
                       getenv(ANNOUNCE_VARIABLE), SERVICES) &&
           clusterctl("create", BENCH_MANIFEST) && await_all();
}

static bool make_service(const char *folder) {
    char path[64];

    snprintf(path, sizeof(path), "%s/run", folder);
    if (mkdir(folder, 0700) < 0 || symlink(MEMBER_PATH, path) < 0)
        return false;

    snprintf(path, sizeof(path), "%s/notification-fd", folder);
    FILE *file = fopen(path, "we");
    if (!file)
        return false;

    fprintf(file, "%d\n", READY_FD);
    return fclose(file) == 0;
}

static bool open_services(char *supervisor) {
    char folder[16];

    if (!open_fifo())
        return false;

    for (size_t i = 0; i < SERVICES; i++) {
        snprintf(folder, sizeof(folder), "%zu", i);
        if (!make_service(folder))
            return complain("cannot make a service folder: %m");
        supervisors[i] = start_program((char *[]){supervisor, folder, NULL}, false);
    }
    return await_all();
}

static void close_services(void) {
    for (size_t i = 0; i < SERVICES; i++)
        end_child(supervisors[i], SIGTERM);
}

static bool turn(const struct bench_case *c) {
    for (struct announcement *service = services; service < services + SERVICES; service++) {
        struct timespec old_enough = clock_timespec(service->started_ns + UPTIME_NS);

        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &old_enough, NULL);
        usleep(SETTLE_US);

        uint64_t killed_ns = clock_now_ns();
        if (kill((pid_t)service->pid, SIGKILL) < 0)
            return complain("cannot kill a service: %m");
        if (!await_start(service))
            return false;
        record((double)(service->started_ns - killed_ns));
    }
    return usleep(SETTLE_US) == 0;
}

static const char *runit_missing(void) {
    return is_installed("runsv") ? NULL : "runit is not installed";
}

static bool open_runit(const struct bench_case *c) {
    return open_services("runsv");
}

static const char *s6_missing(void) {
    return is_installed("s6-supervise") ? NULL : "s6 is not installed";
}

static bool open_s6(const struct bench_case *c) {
    return open_services("s6-supervise");
}

const struct contender restart_libcluster = {"libcluster", NULL, open_clusterd, turn, daemon_stop};
const struct contender restart_runit = {"runit", runit_missing, open_runit, turn, close_services};
const struct contender restart_s6 = {"s6", s6_missing, open_s6, turn, close_services};
