/* The least that the hardware can do: one cache line there and back, with nothing checked. */
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>

#include "bench.h"

enum turn {
    CLIENTS_TURN,
    SERVERS_TURN
};

static struct line {
    _Atomic enum turn turn;
    struct small_message request;
    struct small_message reply;
} * line;

static pid_t server;

static void await(enum turn turn) {
    /* Pairs with pass(). */
    while (atomic_load_explicit(&line->turn, memory_order_acquire) != turn) {
#if defined(__x86_64__)
        __builtin_ia32_pause();
#endif
    }
}

static void pass(enum turn turn) {
    atomic_store_explicit(&line->turn, turn, memory_order_release);
}

static void serve(void) {
    for (;;) {
        await(SERVERS_TURN);
        line->reply = line->request;
        pass(CLIENTS_TURN);
    }
}

static bool begin_round(void) {
    server = -1;
    line = mmap(NULL, sizeof(*line), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (line == MAP_FAILED)
        return complain("cannot map a page: %m");

    server = start_server(serve);
    return server > 0;
}

static void end_round(void) {
    end_child(server, SIGKILL);
    munmap(line, sizeof(*line));
}

static bool exchange(const struct small_message *request, struct small_message *reply) {
    line->request = *request;
    pass(SERVERS_TURN);
    await(CLIENTS_TURN);
    *reply = line->reply;
    return true;
}

const struct contender rtt_small_floor = {
    .case_name = "rtt-small",
    .impl = "floor",
    .samples_per_round = 20000,
    .begin_round = begin_round,
    .end_round = end_round,
    .exchange = exchange,
};
