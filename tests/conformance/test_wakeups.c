/*
 * Traffic with a plain peer in a process of its own, in every role and every way of waking. It
 * sends more than rings, pools and credit hold, so both sides sleep on each of them in turn.
 */
#include "conformance/pair.h"

#define BURST  20
#define ROUNDS 8
#define VALUES (BURST * ROUNDS)

#define FUTEX    PLAIN_WAKE_FUTEX
#define DOORBELL PLAIN_WAKE_DOORBELL

#define WITH_A_DOORBELL(function, label, role)                      \
    TEST_VARIANT(function, label ", futex", role, FUTEX),           \
        TEST_VARIANT(function, label ", doorbell", role, DOORBELL), \
        TEST_VARIANT(function, label ", both", role, FUTEX | DOORBELL)

#define WITHOUT_A_DOORBELL(function, label, role)         \
    TEST_VARIANT(function, label ", futex", role, FUTEX), \
        TEST_VARIANT(function, label ", polling", role, 0)

#define TEST_EVERY_MODE(function)                                          \
    WITH_A_DOORBELL(function, "guest", ROLE_GUEST),                        \
        WITH_A_DOORBELL(function, "sealed guest", ROLE_SEALED_GUEST),      \
        WITHOUT_A_DOORBELL(function, "walk-in guest", ROLE_WALK_IN_GUEST), \
        WITH_A_DOORBELL(function, "host", ROLE_HOST),                      \
        WITHOUT_A_DOORBELL(function, "walk-in host", ROLE_WALK_IN_HOST)

/* Bursts of small values fill the ring; bursts of large ones, the pool and the credit window. */
static struct plain_bytes value(uint32_t index) {
    return plain_pattern(index, index / BURST % 2 == 0 ? index % 30 : 250 - index % 64);
}

static struct child *hand_over(struct pair *pair, void **state, int (*script)(void *)) {
    const struct variant *variant = *state;

    pair->plain->idle = NULL;
    pair->plain->wake = variant->detail;
    return child_fork(script, pair->plain);
}

/* In any order: a small reply may pass one that waits for a slot. */
static void expect_burst_of_replies(struct plain_peer *plain, uint32_t first) {
    bool seen[BURST] = {0};

    for (uint32_t i = 0; i < BURST; i++) {
        struct plain_message response = plain_receive(plain, PLAIN_RESPONSE);

        assert_in_range(response.id, first, first + BURST - 1);
        assert_false(seen[response.id - first]);
        seen[response.id - first] = true;
        assert_bytes_equal(response.payload, JOIN(BYTES("\0\0"), value(response.id)));
    }
}

static int answer_then_call(void *plain) {
    for (uint32_t i = 0; i < VALUES; i++)
        plain_echo(plain);

    for (uint32_t first = 0; first < VALUES; first += BURST) {
        for (uint32_t i = first; i < first + BURST; i++)
            plain_request(plain, i, METHOD_ECHO, value(i));
        expect_burst_of_replies(plain, first);
    }

    return 0;
}

static void calls_cross_many_ring_wraps_both_ways(void **state) {
    struct pair *pair = pair_open(state);
    struct child *child = hand_over(pair, state, answer_then_call);

    for (uint32_t first = 0; first < VALUES; first += BURST) {
        cluster_call *calls[BURST];

        for (uint32_t i = 0; i < BURST; i++)
            calls[i] = ours_call(pair->peer, METHOD_ECHO, value(first + i));
        for (uint32_t i = 0; i < BURST; i++)
            ours_expect(calls[i], 0, value(first + i));
    }
    run_until(pair->ours, child_has_exited(child));
    assert_status(child_wait(child), 0);
    assert_int_equal(pair->ours->echoes, VALUES);
}

static uint32_t our_first_stream(const struct plain_peer *plain) {
    for (uint32_t id = plain->is_host ? 1 : 2;; id += 2)
        if (plain->streams[id].state == PLAIN_ACTIVE)
            return id;
}

static int receive_then_send(void *plain) {
    uint32_t id = our_first_stream(plain);

    for (uint32_t i = 0; i < VALUES; i++) {
        assert_bytes_equal(plain_receive(plain, PLAIN_DATA).payload, value(i));
        plain_grant(plain, id, (uint32_t)value(i).size);
    }
    plain_expect_end(plain, PLAIN_CLOSE, id);

    id = plain_open_stream(plain);
    plain_request(plain, 1, METHOD_RECEIVE, plain_varint(id));
    for (uint32_t i = 0; i < VALUES; i++)
        plain_send_value(plain, id, value(i));
    plain_send(plain, PLAIN_CLOSE, id, NOTHING);
    return 0;
}

static void streams_cross_many_credit_windows_both_ways(void **state) {
    struct plain_config config = small_config;

    config.credit = 400;
    struct pair *pair = pair_open_with(state, &config);
    cluster_stream *stream = pair_open_stream(pair, CLUSTER_STREAM_SEND).stream;
    struct child *child = hand_over(pair, state, receive_then_send);
    size_t size;

    for (uint32_t i = 0; i < VALUES; i++)
        assert_ok(cluster_stream_send(stream, value(i).data, value(i).size, TEST_TIMEOUT_NS));
    assert_ok(cluster_stream_close(stream));

    run_until(pair->ours, pair->ours->stream);
    for (uint32_t i = 0; i < VALUES; i++)
        ours_expect_value(pair->ours->stream, value(i));
    assert_int_equal(cluster_stream_receive(pair->ours->stream, NULL, 0, TEST_TIMEOUT_NS, &size),
                     0);
    assert_status(child_wait(child), 0);
}

/* Reads nothing until all of its own messages are out, as a simple peer would. */
static int send_before_reading(void *plain) {
    for (uint32_t i = 0; i < 2 * BURST; i++)
        plain_respond(plain, UINT32_MAX / 2, value(i));
    for (uint32_t i = 0; i < 2 * BURST; i++)
        plain_discard(plain, PLAIN_REQUEST);
    return 0;
}

static void a_blocked_sender_keeps_receiving(void **state) {
    struct pair *pair = pair_open(state);
    struct child *child = hand_over(pair, state, send_before_reading);

    for (uint32_t i = 0; i < 2 * BURST; i++)
        ours_call(pair->peer, METHOD_ECHO, value(i));
    assert_status(child_wait(child), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_EVERY_MODE(calls_cross_many_ring_wraps_both_ways),
        TEST_EVERY_MODE(streams_cross_many_credit_windows_both_ways),
        TEST_BOTH_SIDES(a_blocked_sender_keeps_receiving),
    };

    return RUN_TESTS(tests);
}
