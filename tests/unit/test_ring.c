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
        ring_push(&pair->host.out, MESSAGE_DATA, 1, 0, 0);
    }
    assert_int_equal(ring_room(&pair->host.out), 0);

    assert_int_equal(port_refresh(&pair->guest), 0);
    port_publish(&pair->host);
    assert_int_equal(port_refresh(&pair->guest), 7);
}

static void take(struct port *port, uint32_t id) {
    struct wire_descriptor descriptor;

    ring_peek(&port->in, &descriptor);
    port_pop(port);
    assert_int_equal(descriptor.id, id);
}

static void descriptors_of_an_earlier_lap_are_never_seen_again(void **state) {
    for (uint32_t size = 2; size <= 16; size *= 2) {
        struct pair *pair = open_pair(size);
        uint32_t sent = 0;
        uint32_t taken = 0;

        /* Batches of every size begin at every place, with the reader behind by every amount. */
        for (uint32_t step = 0; step < 5000; step++) {
            uint32_t count = 1 + step % 17;

            if (ring_room(&pair->host.out) == 0) {
                port_publish_tail(&pair->guest);
            } else {
                while (count-- > 0 && ring_room(&pair->host.out) > 0)
                    ring_push(&pair->host.out, MESSAGE_DATA, sent++, 0, 0);
                port_publish(&pair->host);
            }

            assert_int_equal(port_refresh(&pair->guest), sent - taken);
            for (uint32_t i = 0; i < step % 13 && taken < sent; i++)
                take(&pair->guest, taken++);
        }
    }
}

static void a_ring_with_no_terminator_holds_no_more_than_a_full_one(void **state) {
    struct pair *pair = open_pair(8);

    memset(pair->host.out.descriptors, MESSAGE_DATA, 8 * sizeof(struct wire_descriptor));
    assert_int_equal(port_refresh(&pair->guest), 7);
    assert_int_equal(port_refresh(&pair->guest), 7);
}

static void both_indices_are_published_before_a_sleep(void **state) {
    struct pair *pair = open_pair(64);

    assert_true(ring_room(&pair->host.out) > 0);
    ring_push(&pair->host.out, MESSAGE_DATA, 7, 0, 0);
    port_publish(&pair->host);
    assert_int_equal(port_refresh(&pair->guest), 1);
    take(&pair->guest, 7);

    wake_announce_sleep(&pair->host, SLEEP_ON_DOORBELL);
    wake_announce_sleep(&pair->guest, SLEEP_ON_DOORBELL);
    assert_int_equal(pair->host.out.shared->head, 1);
    assert_int_equal(pair->host.out.shared->tail, 1);
}

static void an_index_outside_the_ring_breaks_a_rule(void **state) {
    struct pair *pair = open_pair(8);

    pair->host.in.shared->head = 8;
    assert_error(ring_read_head(&pair->host.in), -EPROTO);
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
    return ring_seen(&port->in) > 0 || port_refresh(port) > 0;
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
        struct wire_descriptor *descriptor = ring_push(&port->out, MESSAGE_DATA, i, 0, 100);
        descriptor->slot = slot.id;
        descriptor->generation = slot.generation;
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

    wake_for_news(&pair->host);
    assert_int_equal(wake_drain_doorbell(pair->doorbell[1]), 0);

    wake_announce_sleep(&pair->guest, SLEEP_ON_DOORBELL);
    port_publish_tail(&pair->host);
    assert_int_equal(wake_drain_doorbell(pair->doorbell[1]), 0);

    wake_for_news(&pair->host);
    wake_for_news(&pair->host);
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
        TEST(descriptors_of_an_earlier_lap_are_never_seen_again),
        TEST(a_ring_with_no_terminator_holds_no_more_than_a_full_one),
        TEST(both_indices_are_published_before_a_sleep),
        TEST(an_index_outside_the_ring_breaks_a_rule),
        TEST(no_futex_wakeup_is_lost),
        TEST(no_doorbell_wakeup_is_lost),
        TEST(only_a_sleeper_is_woken_and_only_once),
        TEST(a_full_or_closed_doorbell_neither_blocks_nor_signals),
    };

    return RUN_TESTS(tests);
}
