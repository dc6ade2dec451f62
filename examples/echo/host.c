/*
 * Calls method 1 of each of its guests, over and over, and checks every answer. It never blocks on
 * one guest: each has one call in flight, and the end of that call starts the next.
 */
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <cluster/cluster.h>

#define METHOD_ECHO           1
#define REPORT_INTERVAL_NS    (200 * CLUSTER_MSEC)
#define SPAWNED_CALLS_DEFAULT 100000

static const char usage[] =
    "Usage: echo-host [--calls N] [--size BYTES] [--hub-path=PATH] [-- GUEST...]\n"
    "\n"
    "With GUEST, starts it and makes N calls (100000). With --hub-path, also calls whoever walks\n"
    "in. With neither, joins the cluster that it was started in and calls until that ends.\n";

static struct {
    uint64_t limit;
    size_t size;
    cluster_member *member;
    cluster_peer *spawned;

    uint64_t started;
    uint64_t correct;
    uint64_t failed;
    uint64_t wrong;
    bool broken;
} run = {.size = 16};

static volatile sig_atomic_t interrupted;

/* A peer's userdata, for as long as it is connected. */
struct guest {
    cluster_peer *peer;
    bool busy; /* with a call that is in flight, or that waits to be sent */
    cluster_call *call;
    uint8_t *text; /* the byte string inside `arguments` */
    size_t arguments_size;
    uint8_t arguments[];
};

static void give_up(int error) {
    fprintf(stderr, "echo-host: %s\n", cluster_strerror(error));
    run.broken = true;
}

static void on_done(cluster_call *call, int status, void *userdata);

static void call_next(struct guest *guest) {
    if (guest->call || (!guest->busy && run.started - run.failed >= run.limit))
        return;

    run.started += !guest->busy;
    guest->busy = true;

    /* No two calls are alike, so a stale answer is a wrong one. */
    for (size_t i = 0; i < run.size && i < sizeof(run.started); i++)
        guest->text[i] = guest->text[run.size - 1 - i] = (uint8_t)(run.started >> 8 * i);

    int r = cluster_call_new(guest->peer, METHOD_ECHO, &guest->call);
    if (r == 0)
        r = cluster_call_send(guest->call, guest->arguments, guest->arguments_size, 0);
    if (r == 0) {
        cluster_call_on_done(guest->call, on_done, guest);
        return;
    }

    /* After -EAGAIN or a disconnect, an event follows. */
    if (r != -EAGAIN && !cluster_is_disconnect(r))
        give_up(r);
    cluster_call_free(guest->call);
    guest->call = NULL;
}

static void on_done(cluster_call *call, int status, void *userdata) {
    struct guest *guest = userdata;
    size_t size;
    const void *answer = cluster_call_result(call, &size);

    if (status == 0 && size == guest->arguments_size && memcmp(answer, guest->arguments, size) == 0)
        run.correct++;
    else
        run.wrong++;

    cluster_call_free(call);
    guest->call = NULL;
    guest->busy = false;
    call_next(guest);
}

static struct guest *guest_new(cluster_peer *peer) {
    struct guest *guest = calloc(1, sizeof(*guest) + CLUSTER_POSTCARD_LENGTH_MAX + run.size);
    if (!guest)
        return NULL;

    cluster_writer writer =
        cluster_writer_make(guest->arguments, CLUSTER_POSTCARD_LENGTH_MAX + run.size);
    guest->peer = peer;
    guest->text = cluster_writer_reserve_bytes(&writer, run.size);
    cluster_writer_finish(&writer, &guest->arguments_size);
    for (size_t i = 0; i < run.size; i++)
        guest->text[i] = (uint8_t)(i % 251);
    return guest;
}

static void on_peer(cluster_peer *peer, cluster_peer_event event, void *userdata) {
    struct guest *guest = cluster_peer_userdata(peer);

    if (event == CLUSTER_PEER_CONNECTED &&
        (!run.member || cluster_member_is_host(run.member, peer))) {
        guest = guest_new(peer);
        if (!guest)
            give_up(-ENOMEM);
    } else if (event == CLUSTER_PEER_DISCONNECTED && guest) {
        /* This comes before the end of the call in flight, which freeing it then spares us. */
        run.failed += guest->busy;
        cluster_call_free(guest->call);
        free(guest);
        guest = NULL;
    }

    cluster_peer_set_userdata(peer, guest);
    if (guest)
        call_next(guest);
}

static uint64_t now_ns(void) {
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * CLUSTER_SEC + (uint64_t)now.tv_nsec;
}

static void report(void) {
    printf("calls=%" PRIu64 " failed=%" PRIu64 " wrong=%" PRIu64 "\n", run.correct, run.failed,
           run.wrong);
    fflush(stdout);
}

static bool is_over(void) {
    if (interrupted || run.broken || run.correct + run.wrong >= run.limit)
        return true;
    if (run.member)
        return cluster_member_status(run.member) < 0;

    /* Its last answers are still to be counted until it has disconnected. */
    int status =
        run.spawned && !cluster_peer_userdata(run.spawned) ? cluster_peer_status(run.spawned) : 0;
    if (cluster_is_disconnect(status))
        give_up(status);
    return run.broken;
}

static void call_until_over(cluster_loop *loop) {
    uint64_t due = now_ns() + REPORT_INTERVAL_NS;

    while (!is_over()) {
        uint64_t now = now_ns();

        if (now >= due) {
            report();
            due = now + REPORT_INTERVAL_NS;
        }

        int r = cluster_loop_wait(loop, due - now);
        if (r < 0 && r != -ETIMEDOUT)
            give_up(r);
    }
}

static bool parse_number(const char *text, uint64_t limit, uint64_t *ret) {
    char *end;

    errno = 0;
    *ret = strtoull(text, &end, 10);
    return text[0] >= '0' && text[0] <= '9' && *end == '\0' && errno == 0 && *ret <= limit;
}

static void parse_arguments(int argc, char *argv[], cluster_hub_options *hub) {
    static const struct option options[] = {
        {"calls", required_argument, NULL, 'c'},
        {"size", required_argument, NULL, 's'},
        {"hub-path", required_argument, NULL, 'p'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    bool limited = false;
    uint64_t size;

    for (int option; (option = getopt_long(argc, argv, "+h", options, NULL)) >= 0;) {
        if (option == 'c' && parse_number(optarg, UINT64_MAX, &run.limit)) {
            limited = true;
        } else if (option == 's' && parse_number(optarg, UINT32_MAX, &size)) {
            run.size = size;
        } else if (option == 'p') {
            hub->path = optarg;
        } else {
            fputs(usage, option == 'h' ? stdout : stderr);
            exit(option == 'h' ? 0 : 2);
        }
    }

    if (!limited)
        run.limit = optind < argc ? SPAWNED_CALLS_DEFAULT : UINT64_MAX;
}

static void on_signal(int signal) {
    interrupted = 1;
}

int main(int argc, char *argv[]) {
    cluster_hub_options options = {.size = sizeof(options)};
    cluster_loop *loop = NULL;
    cluster_hub *hub = NULL;

    parse_arguments(argc, argv, &options);
    signal(SIGINT, on_signal);
    signal(SIGTERM, on_signal);

    int r = cluster_loop_new(&loop);
    if (r == 0 && (optind < argc || options.path))
        r = cluster_hub_new(loop, &options, &hub);
    else if (r == 0)
        r = cluster_member_join(loop, NULL, &run.member);
    if (r == 0 && optind < argc)
        r = cluster_hub_spawn(hub, argv + optind, NULL, &run.spawned);

    if (r == 0) {
        cluster_loop_on_peer(loop, on_peer, NULL);
        call_until_over(loop);
        report();
    } else {
        give_up(r);
    }

    cluster_loop_free(loop);
    cluster_peer_unref(run.spawned);
    cluster_member_free(run.member);
    cluster_hub_free(hub);
    return run.broken || run.wrong > 0;
}
