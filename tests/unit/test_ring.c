/* A ring and its wakeups between two threads on one mapping, which TSan can follow. */
#include <poll.h>
#include <pthread.h>
#include <sys/socket.h>
#include <unistd.h>

#include "segment/entry.h"
#include "segment/wake.h"
#include "support/test.h"

#define MESSAGES 20000

struct pair {
    struct port host;
    struct port guest;
    int doorbell[2];
    uint32_t how;
};

static void close_pair(void *argument) {
    struct pair *pair = argument;

    port_close(&pair->host);
    port_close(&pair->guest);
    close(pair->doorbell[0]);
    close(pair->doorbell[1]);
}

static struct pair *open_pair(uint32_t ring_size) {
    struct pair *pair = test_alloc(sizeof(*pair));
    CLEANUP(segment_unrefp) struct segment *segment = NULL;
    struct geometry geometry;
    uint32_t epoch;

    assert_ok(geometry_plan(&(struct segment_config){.ring_size = ring_size}, &geometry));
    assert_ok(segment_create_sealed("test", &geometry, false, &segment));
    assert_true(entry_reserve(segment, 0, &epoch));
    assert_ok(entry_attach(segment, 0, &epoch));
    assert_syscall(socketpair(AF_UNIX, SOCK_STREAM, 0, pair->doorbell));

    /* Opening a port gives up the descriptor, so the second needs a copy. */
    int copy = assert_syscall(dup(segment->fd));
    assert_ok(port_open(&pair->host, segment, 0, SIDE_HOST, epoch, pair->doorbell[0]));
    segment->fd = copy;
    assert_ok(port_open(&pair->guest, segment, 0, SIDE_GUEST, epoch, pair->doorbell[1]));
    port_connect(&pair->host);
    port_connect(&pair->guest);
    test_defer(close_pair, pair);
    return pair;
}

static void a_ring_holds_one_less_than_its_size(void **state) {
    struct pair *pair = open_pair(8);

    for (int room = 7; room > 0; room--) {
        assert_int_equal(ring_room(&pair->host.out), room);
        ring_push(&pair->host.out);
    }
    assert_int_equal(ring_room(&pair->host.out), 0);

    assert_int_equal(ring_refresh(&pair->guest.in), 0);
    ring_publish_head(&pair->host.out);
    assert_int_equal(ring_refresh(&pair->guest.in), 7);
}

static void an_index_outside_the_ring_breaks_a_rule(void **state) {
    struct pair *pair = open_pair(8);

    pair->host.in.shared->head = 8;
    assert_error(ring_refresh(&pair->host.in), -EPROTO);
    pair->host.out.shared->tail = UINT32_MAX;
    assert_error(ring_room(&pair->host.out), -EPROTO);
    assert_contains(cluster_strerror(-EPROTO), "shm.ring.capacity");
}

/* Sleeps at every chance, with no spinning. A lost wakeup ends the process. */
static void await(struct port *port, uint32_t how, bool (*ready)(struct port *port)) {
    while (!ready(port)) {
        wake_announce_sleep(port, how);
        if (!ready(port)) {
            struct pollfd doorbell = {port->doorbell, POLLIN};
            bool woken = how & SLEEP_ON_FUTEX
                             ? wake_futex_wait(port, TEST_TIMEOUT_NS)
                             : poll(&doorbell, 1, TEST_TIMEOUT_NS / CLUSTER_MSEC) == 1 &&
                                   wake_drain_doorbell(port->doorbell) == 1;
            if (!woken)
                abort();
        }
        wake_announce_awake(port);
    }
}

static bool can_send(struct port *port) {
    return ring_room(&port->out) > 0 && fixedpool_count_free(&port->fixed_out) > 0;
}

static bool can_receive(struct port *port) {
    return ring_seen(&port->in) > 0 || ring_refresh(&port->in) > 0;
}

static void *produce(void *argument) {
    struct pair *pair = argument;
    struct port *port = &pair->host;

    for (uint32_t i = 0; i < MESSAGES; i++) {
        struct slot slot;

        await(port, pair->how | SLEEP_WANTS_ROOM, can_send);
        if (!fixedpool_allocate(&port->fixed_out, &slot))
            abort();

        memset(slot.bytes, (uint8_t)i, 100);
        *ring_push(&port->out) = (struct wire_descriptor){
            .id = i, .slot = slot.id, .generation = slot.generation, .size = 100};
        port_publish(port);
    }
    return NULL;
}

static void transfer(uint32_t ring_size, uint32_t how) {
    struct pair *pair = open_pair(ring_size);
    struct port *port = &pair->guest;
    pthread_t producer;

    pair->how = how;
    assert_int_equal(pthread_create(&producer, NULL, produce, pair), 0);
    for (uint32_t i = 0; i < MESSAGES; i++) {
        struct wire_descriptor descriptor;
        struct slot slot;

        await(port, how, can_receive);
        ring_peek(&port->in, &descriptor);
        port_pop(port);
        assert_int_equal(descriptor.id, i);
        assert_ok(port_resolve(port, &descriptor, &slot));
        assert_int_equal(slot.bytes[99], (uint8_t)i);
        assert_ok(port_release(port, &slot));
    }
    pthread_join(producer, NULL);
}

static void no_futex_wakeup_is_lost(void **state) {
    transfer(2, SLEEP_ON_FUTEX);
    transfer(64, SLEEP_ON_FUTEX);
}

static void no_doorbell_wakeup_is_lost(void **state) {
    transfer(2, SLEEP_ON_DOORBELL);
    transfer(64, SLEEP_ON_DOORBELL);
}

static void only_a_sleeper_is_woken_and_only_once(void **state) {
    struct pair *pair = open_pair(8);
    char rings[8];

    port_publish(&pair->host);
    assert_int_equal(wake_drain_doorbell(pair->doorbell[1]), 0);

    wake_announce_sleep(&pair->guest, SLEEP_ON_DOORBELL);
    port_publish_tail(&pair->host);
    assert_int_equal(wake_drain_doorbell(pair->doorbell[1]), 0);

    port_publish(&pair->host);
    port_publish(&pair->host);
    assert_int_equal(read(pair->doorbell[1], rings, sizeof(rings)), 1);
}

static void a_full_or_closed_doorbell_neither_blocks_nor_signals(void **state) {
    struct pair *pair = open_pair(8);

    for (size_t i = 0; i < 10000; i++)
        wake_ring_doorbell(pair->doorbell[0]);
    assert_int_equal(wake_drain_doorbell(pair->doorbell[0]), 0);
    assert_int_equal(wake_drain_doorbell(pair->doorbell[1]), 1);

    assert_syscall(shutdown(pair->doorbell[1], SHUT_RDWR));
    wake_ring_doorbell(pair->doorbell[0]);
    assert_error(wake_drain_doorbell(pair->doorbell[0]), -EPIPE);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_ring_holds_one_less_than_its_size),
        TEST(an_index_outside_the_ring_breaks_a_rule),
        TEST(no_futex_wakeup_is_lost),
        TEST(no_doorbell_wakeup_is_lost),
        TEST(only_a_sleeper_is_woken_and_only_once),
        TEST(a_full_or_closed_doorbell_neither_blocks_nor_signals),
    };

    return RUN_TESTS(tests);
}
