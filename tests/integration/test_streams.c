/* Streams between two libcluster processes. */
#include "hub_fixture.h"

struct streaming {
    cluster_call *call;
    cluster_stream *stream;
};

static void free_stream(void *stream) {
    cluster_stream_free(stream);
}

static struct streaming begin(cluster_peer *peer, enum guest_method method, uint32_t size,
                              uint32_t count) {
    struct streaming s = {call_new(peer, method)};

    assert_ok(cluster_call_open_stream(
        s.call, method == GUEST_COUNT ? CLUSTER_STREAM_RECEIVE : CLUSTER_STREAM_SEND,
        TEST_TIMEOUT_NS, &s.stream));
    test_defer(free_stream, s.stream);

    struct guest_stream wanted = {cluster_stream_id(s.stream), size, count};
    assert_ok(cluster_call_send(s.call, &wanted, sizeof(wanted), TEST_TIMEOUT_NS));
    return s;
}

static void send_value(struct streaming s, struct guest_totals *totals, size_t size) {
    CLEANUP(freep) uint8_t *value = calloc(1, size + 1);

    guest_fill(value, size, totals->values);
    assert_ok(cluster_stream_send(s.stream, value, size, TEST_TIMEOUT_NS));
    guest_count(totals, value, size);
}

static void assert_totals(struct streaming s, const struct guest_totals *totals) {
    assert_ok(cluster_stream_close(s.stream));
    assert_ok(cluster_call_wait(s.call, TEST_TIMEOUT_NS));
    assert_result(s.call, totals, sizeof(*totals));
}

static void assert_counts(struct streaming s, uint32_t size, uint32_t first, uint32_t end) {
    CLEANUP(freep) uint8_t *expected = malloc(size + 1);

    for (uint32_t i = first; i < end; i++) {
        const void *value;
        size_t got;

        assert_int_equal(assert_ok(cluster_stream_borrow(s.stream, TEST_TIMEOUT_NS, &value, &got)),
                         1);
        assert_int_equal(got, size);
        guest_fill(expected, size, i);
        assert_true(memcmp(value, expected, size) == 0);
    }
}

static int receive_nothing(struct streaming s) {
    return cluster_stream_receive(s.stream, NULL, 0, TEST_TIMEOUT_NS, NULL);
}

static void values_of_mixed_sizes_arrive_in_order(void **state) {
    struct streaming s = begin(guest_start(NULL), GUEST_SUM, 0, 0);
    struct guest_totals totals = {0};
    const size_t sizes[] = {0, 1, 32, 33, 4000, 20000, 7, 300000};

    for (size_t i = 0; i < 400; i++)
        send_value(s, &totals, sizes[i % ARRAY_SIZE(sizes)]);
    send_value(s, &totals, 4 * MIB);
    assert_totals(s, &totals);
}

static void a_stream_to_the_caller_ends_with_the_reply(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.stream_credit = 100000));
    const uint32_t sizes[] = {0, 8, 1000, 60000};

    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        struct streaming s = begin(peer, GUEST_COUNT, sizes[i], 600);

        assert_counts(s, sizes[i], 0, 600);
        assert_int_equal(receive_nothing(s), 0);
        assert_ok(cluster_call_wait(s.call, 0));
    }
}

static void a_batch_is_many_values(void **state) {
    struct streaming s = begin(guest_start(NULL), GUEST_SUM, 0, 0);
    struct guest_totals totals = {0};
    const size_t size = 24;
    const size_t count = 100000;
    uint8_t *values = pattern_new(size * count, 1);

    for (size_t sent = 0; sent < count;)
        sent += (size_t)assert_ok(cluster_stream_send_many(s.stream, values + sent * size, size,
                                                           count - sent, TEST_TIMEOUT_NS));
    for (size_t i = 0; i < count; i++)
        guest_count(&totals, values + i * size, size);
    assert_totals(s, &totals);
}

static void note_ready(cluster_stream *stream, void *count) {
    ++*(unsigned *)count;
}

static void no_credit_is_a_wait_or_try_again(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.stream_credit = 1000));
    struct guest_totals totals = {0};
    static unsigned ready;

    assert_ok(call_simply(peer, GUEST_FREEZE, NULL, 0));
    struct streaming s = begin(peer, GUEST_SUM, 0, 0);
    for (size_t i = 0; i < 10; i++)
        send_value(s, &totals, 100);

    cluster_stream_on_ready(s.stream, note_ready, &ready);
    assert_error(cluster_stream_send(s.stream, "x", 1, 0), -EAGAIN);
    assert_error(cluster_stream_send(s.stream, "x", 1, 5 * CLUSTER_MSEC), -ETIMEDOUT);
    assert_int_equal(ready, 0);

    run_until(cluster_peer_loop(peer), kill(cluster_peer_pid(peer), SIGCONT) == 0 && ready > 0);
    send_value(s, &totals, 1000);
    assert_totals(s, &totals);
}

static void a_value_larger_than_the_window_is_an_error(void **state) {
    struct streaming s = begin(guest_start(HUB_OPTIONS(.stream_credit = 1000)), GUEST_SUM, 0, 0);

    assert_error(cluster_stream_send(s.stream, pattern_new(1001, 0), 1001, TEST_TIMEOUT_NS),
                 -EMSGSIZE);
    assert_contains(cluster_strerror(-EMSGSIZE), "raise the host's stream_credit");
    assert_totals(s, &(struct guest_totals){0});
}

static void data_cannot_overtake_its_request(void **state) {
    cluster_call *call = call_new(guest_start(NULL), GUEST_SUM);
    cluster_stream *stream;

    assert_ok(cluster_call_open_stream(call, CLUSTER_STREAM_SEND, 0, &stream));
    test_defer(free_stream, stream);
    assert_error(cluster_stream_send(stream, "x", 1, 0), -EINVAL);
    assert_error(cluster_stream_close(stream), -EINVAL);
}

static void an_unread_stream_does_not_block_calls(void **state) {
    cluster_peer *peer = guest_start(NULL);
    const uint32_t sizes[] = {8, 2000, 5000};

    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        struct streaming s = begin(peer, GUEST_COUNT, sizes[i], 800);

        assert_ok(cluster_call_wait(s.call, TEST_TIMEOUT_NS));
        assert_echoes(peer, sizes[i]);
        assert_counts(s, sizes[i], 0, 800);
    }
}

static void empty_values_cannot_pile_up_without_bound(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.stream_credit = 16));
    struct streaming s = begin(peer, GUEST_COUNT, 0, 20000);

    assert_error(cluster_call_wait(s.call, 100 * CLUSTER_MSEC), -ETIMEDOUT);
    assert_counts(s, 0, 0, 20000);
    assert_int_equal(receive_nothing(s), 0);
}

static void a_value_that_does_not_fit_the_buffer_stays(void **state) {
    struct streaming s = begin(guest_start(NULL), GUEST_COUNT, 100, 1);
    uint8_t buffer[100];
    size_t needed = 0, size = 0;

    assert_error(cluster_stream_receive(s.stream, buffer, 99, TEST_TIMEOUT_NS, &needed), -ENOBUFS);
    assert_int_equal(needed, 100);
    assert_int_equal(cluster_stream_receive(s.stream, buffer, 100, 0, &size), 1);
    assert_int_equal(size, 100);
    assert_memory_equal(buffer, pattern_new(100, 0), 100);
}

static int send_until_refused(struct streaming s) {
    int r;

    while ((r = cluster_stream_send(s.stream, "12345678", 8, TEST_TIMEOUT_NS)) == 0)
        continue;
    return r;
}

static void a_receiver_can_abort(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.stream_credit = 64));

    assert_error(send_until_refused(begin(peer, GUEST_ABORT, 0, 0)), -EPIPE);
    assert_echoes(peer, 8);
}

static void a_stream_that_nobody_accepts_is_aborted(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.stream_credit = 64));

    assert_error(send_until_refused(begin(peer, GUEST_ECHO, 0, 0)), -EPIPE);

    /* The callee's Reset and its answer race. */
    int r = send_until_refused(begin(peer, 999, 0, 0));
    assert_true(r == -ENOSYS || r == -EPIPE);
    assert_echoes(peer, 8);
}

static void freeing_a_call_aborts_its_streams(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.stream_credit = 64));
    cluster_stream *stream;
    cluster_call *call;

    assert_ok(cluster_call_new(peer, GUEST_COUNT, &call));
    assert_ok(cluster_call_open_stream(call, CLUSTER_STREAM_RECEIVE, 0, &stream));
    test_defer(free_stream, stream);

    struct guest_stream wanted = {cluster_stream_id(stream), 8, UINT32_MAX};
    assert_ok(cluster_call_send(call, &wanted, sizeof(wanted), 0));
    assert_counts((struct streaming){call, stream}, 8, 0, 100);
    cluster_call_free(call);

    run_until(cluster_peer_loop(peer), strstr(guest_output(), "host aborted stream"));
}

static void one_id_serves_stream_after_stream(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.max_streams = 3, .stream_credit = 64));

    for (size_t i = 0; i < 300; i++) {
        struct guest_totals totals = {0};
        struct streaming s = begin(peer, GUEST_SUM, 0, 0);

        assert_int_equal(cluster_stream_id(s.stream), 2);
        for (size_t n = 0; n < i % 5; n++)
            send_value(s, &totals, 40);
        assert_totals(s, &totals);

        /* Our Close crosses the guest's Reset, which must not hit the next stream. */
        s = begin(peer, GUEST_ABORT, 0, 0);
        if (i % 2)
            assert_ok(cluster_stream_close(s.stream));
        else
            assert_error(send_until_refused(s), -EPIPE);

        s = begin(peer, GUEST_COUNT, 10, 20);
        assert_counts(s, 10, 0, 20);
        assert_int_equal(receive_nothing(s), 0);
    }
}

static void running_out_of_ids_means_try_again(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.max_streams = 3));
    struct streaming s = begin(peer, GUEST_SUM, 0, 0);
    cluster_stream *other;

    assert_error(cluster_call_open_stream(call_new(peer, 1), CLUSTER_STREAM_SEND, 0, &other),
                 -EAGAIN);
    assert_ok(cluster_stream_close(s.stream));
    assert_totals(begin(peer, GUEST_SUM, 0, 0), &(struct guest_totals){0});
}

static void streams_survive_a_handler_that_starts_late(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.max_streams = 256));
    struct guest_totals totals[100] = {0};
    struct streaming s[ARRAY_SIZE(totals)];

    /* Each handler blocks, so past the nesting limit data comes for requests that wait. */
    for (size_t i = 0; i < ARRAY_SIZE(s); i++) {
        s[i] = begin(peer, GUEST_SUM, 0, 0);
        send_value(s[i], &totals[i], i);
    }
    for (size_t i = 0; i < ARRAY_SIZE(s); i++)
        assert_ok(cluster_stream_close(s[ARRAY_SIZE(s) - 1 - i].stream));
    for (size_t i = 0; i < ARRAY_SIZE(s); i++)
        assert_totals(s[i], &totals[i]);
}

static void what_arrived_before_a_crash_is_delivered(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.stream_credit = 10 * 20000));
    struct streaming s = begin(peer, GUEST_COUNT, 20000, 11);

    /* The guest serves these once it has run out of credit. */
    assert_echoes(peer, 8);
    assert_error(call_simply(peer, GUEST_DIE, &(int){SIGKILL}, sizeof(int)), -ECONNRESET);

    run_until(cluster_peer_loop(peer), test_count_mappings(0, "memfd:libcluster") == 0);
    assert_counts(s, 20000, 0, 10);
    assert_error(receive_nothing(s), -ECONNRESET);
}

static void an_unread_stream_leaves_large_fixed_slots_for_others(void **state) {
    struct streaming s =
        begin(guest_start(HUB_OPTIONS(.slot_size = 65536)), GUEST_COUNT, 30000, 20);

    assert_ok(cluster_call_wait(s.call, TEST_TIMEOUT_NS));
    assert_counts(s, 30000, 0, 20);
}

static void a_refused_stream_is_reset_each_time_its_id_is_used(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.max_streams = 3, .stream_credit = 64));

    for (size_t i = 0; i < 3; i++)
        assert_error(send_until_refused(begin(peer, GUEST_ECHO, 0, 0)), -EPIPE);
}

static void ids_come_back_while_another_handler_waits(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.max_streams = 5, .stream_credit = 64));
    struct streaming slow = begin(peer, GUEST_SUM, 0, 0);

    for (size_t i = 0; i < 3; i++)
        assert_error(send_until_refused(begin(peer, GUEST_ECHO, 0, 0)), -EPIPE);
    assert_totals(slow, &(struct guest_totals){0});
}

static void a_handler_that_is_set_after_a_disconnect_runs(void **state) {
    cluster_peer *peer = guest_start(NULL);
    struct streaming s = begin(peer, GUEST_COUNT, 8, 3);
    static unsigned ready;

    assert_error(call_simply(peer, GUEST_DIE, &(int){SIGKILL}, sizeof(int)), -ECONNRESET);
    cluster_stream_on_ready(s.stream, note_ready, &ready);
    run_until(cluster_peer_loop(peer), ready == 1);
    assert_counts(s, 8, 0, 3);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(values_of_mixed_sizes_arrive_in_order),
        TEST(a_stream_to_the_caller_ends_with_the_reply),
        TEST(a_batch_is_many_values),
        TEST(no_credit_is_a_wait_or_try_again),
        TEST(a_value_larger_than_the_window_is_an_error),
        TEST(data_cannot_overtake_its_request),
        TEST(an_unread_stream_does_not_block_calls),
        TEST(empty_values_cannot_pile_up_without_bound),
        TEST(a_value_that_does_not_fit_the_buffer_stays),
        TEST(a_receiver_can_abort),
        TEST(a_stream_that_nobody_accepts_is_aborted),
        TEST(freeing_a_call_aborts_its_streams),
        TEST(one_id_serves_stream_after_stream),
        TEST(running_out_of_ids_means_try_again),
        TEST(streams_survive_a_handler_that_starts_late),
        TEST(what_arrived_before_a_crash_is_delivered),
        TEST(an_unread_stream_leaves_large_fixed_slots_for_others),
        TEST(a_refused_stream_is_reset_each_time_its_id_is_used),
        TEST(ids_come_back_while_another_handler_waits),
        TEST(a_handler_that_is_set_after_a_disconnect_runs),
    };

    return RUN_TESTS(tests);
}
