/*
 * The least that the hardware can do, with nothing validated: one cache line there and back for a
 * small message, the same with a raw futex on one core, and otherwise a bare ring each way.
 */
#include <linux/futex.h>
#include <signal.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/cpu.h"
#include "base/macros.h"
#include "messages/turn.h"
#include "process.h"

/* As in a channel of libcluster's: its ring, and what fits in its window of credit. */
#define RING_SIZE 256
#define SLOTS     4

/* Processors fetch cache lines in pairs. */
#define APART 128

enum side {
    CLIENT,
    SERVER
};

struct line {
    _Atomic uint32_t turn;
    alignas(8) uint8_t messages[2][SMALL_SIZE];
};

struct ring {
    alignas(APART) _Atomic uint64_t head;
    alignas(APART) _Atomic uint64_t tail;
    alignas(APART) uint8_t cells[RING_SIZE][64];
    alignas(4096) uint8_t slots[SLOTS][MIB];
};

static struct shared {
    struct line line;
    struct ring from[2];
} * shared;

static pid_t server;

/* Private to each side. */
static uint64_t sent, acknowledged, received, available;

static void pass_line(enum side to) {
    /* Pairs with await_line(). */
    atomic_store_explicit(&shared->line.turn, to, memory_order_release);
    if (work.must_sleep)
        syscall(SYS_futex, &shared->line.turn, FUTEX_WAKE, 1, NULL, NULL, 0);
}

static void await_line(enum side own) {
    while (atomic_load_explicit(&shared->line.turn, memory_order_acquire) != own) {
        if (work.must_sleep)
            syscall(SYS_futex, &shared->line.turn, FUTEX_WAIT, !own, NULL, NULL, 0);
        else
            cpu_relax();
    }
}

static void serve_line(void) {
    for (;;) {
        await_line(SERVER);
        work_copy(shared->line.messages[SERVER], shared->line.messages[CLIENT]);
        pass_line(CLIENT);
    }
}

static bool exchange_on_line(uint64_t serial) {
    work_write(shared->line.messages[CLIENT], serial);
    pass_line(SERVER);
    await_line(CLIENT);
    return work_check(shared->line.messages[SERVER], work.size, serial);
}

/* A round trip needs only one slot, which then stays in the caches. */
static uint8_t *message_at(struct ring *ring, uint64_t index) {
    if (work.size == SMALL_SIZE)
        return ring->cells[index % RING_SIZE];
    return ring->slots[work.streams ? index % SLOTS : 0];
}

static void publish(struct ring *ring) {
    /* Pairs with next_message(). */
    atomic_store_explicit(&ring->head, sent, memory_order_release);
}

static uint8_t *next_room(struct ring *ring) {
    /* Pairs with acknowledge(). */
    while (sent - acknowledged == (work.size == SMALL_SIZE ? RING_SIZE : SLOTS)) {
        cpu_relax();
        acknowledged = atomic_load_explicit(&ring->tail, memory_order_acquire);
    }
    return message_at(ring, sent++);
}

static const uint8_t *next_message(struct ring *ring) {
    while (received == available) {
        cpu_relax();
        available = atomic_load_explicit(&ring->head, memory_order_acquire);
    }
    return message_at(ring, received++);
}

static void acknowledge(struct ring *ring) {
    atomic_store_explicit(&ring->tail, received, memory_order_release);
}

static void serve_ring(void) {
    struct ring *in = &shared->from[CLIENT];
    struct ring *out = &shared->from[SERVER];
    struct order order;

    while (!work.streams) {
        const uint8_t *message = next_message(in);

        work_copy(message_at(out, sent++), message);
        publish(out);
    }
    for (;;) {
        memcpy(&order, next_message(in), sizeof(order));
        for (uint64_t i = 0; i < order.count; i += work.batch) {
            for (size_t k = 0; k < work.batch; k++)
                work_write(next_room(out), order.first + i + k);
            publish(out);
        }
    }
}

static bool exchange_on_ring(uint64_t serial) {
    work_write(message_at(&shared->from[CLIENT], sent++), serial);
    publish(&shared->from[CLIENT]);
    return work_check(next_message(&shared->from[SERVER]), work.size, serial);
}

static bool stream(struct order order) {
    struct ring *in = &shared->from[SERVER];
    bool ok = true;

    memcpy(message_at(&shared->from[CLIENT], sent++), &order, sizeof(order));
    publish(&shared->from[CLIENT]);
    for (uint64_t i = 0; ok && i < order.count; i += work.batch) {
        for (size_t k = 0; ok && k < work.batch; k++)
            ok = work_check(next_message(in), work.size, order.first + i + k);
        acknowledge(in);
    }
    return ok;
}

static bool fits_in_a_line(void) {
    return work.size == SMALL_SIZE && !work.streams;
}

static bool open_memory(const struct bench_case *c) {
    if (!work_init(c))
        return false;

    shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED)
        return complain("cannot map memory: %m");

    server = start_server(fits_in_a_line() ? serve_line : serve_ring);
    return server > 0;
}

static void close_memory(void) {
    end_child(server, SIGKILL);
}

static bool turn(const struct bench_case *c) {
    return take_turn(c, fits_in_a_line() ? exchange_on_line : exchange_on_ring, stream);
}

const struct contender messages_floor = {"floor", NULL, open_memory, turn, close_memory};
