/* Streams between libcluster and a plain peer: ids, credit, and the ways that they end. */
#include "conformance/pair.h"

static int send_now(cluster_stream *stream, struct plain_bytes value) {
    return cluster_stream_send(stream, value.data, value.size, 0);
}

static int receive_nothing(cluster_stream *stream) {
    const void *data;
    size_t size;

    return cluster_stream_borrow(stream, TEST_TIMEOUT_NS, &data, &size);
}

static void our_streams_have_our_parity_and_start_with_the_initial_credit(void **state) {
    struct pair *pair = pair_open(state);
    uint32_t parity = pair->plain->is_host ? 1 : 0;
    unsigned seen = 0;

    /* Of the ids below 6, a guest has 1, 3 and 5, and a host only 2 and 4. */
    for (uint32_t i = 0; i < 2 + parity; i++) {
        uint32_t id = pair_open_stream(pair, CLUSTER_STREAM_SEND).id;

        assert_in_range(id, 1, small_config.max_streams - 1);
        assert_int_equal(pair->plain->streams[id].state, PLAIN_ACTIVE);
        assert_int_equal(pair->plain->streams[id].granted_total, small_config.credit);
        seen |= 1U << id;
    }
    assert_int_equal(seen, parity ? 0x2a : 0x14);

    cluster_stream *stream;
    cluster_call *call = ours_prepare(pair->peer, METHOD_HOLD);
    assert_error(cluster_call_open_stream(call, CLUSTER_STREAM_SEND, 0, &stream), -EAGAIN);
}

static void we_send_as_many_payload_bytes_as_were_granted(void **state) {
    struct pair *pair = pair_open(state);
    struct opened opened = pair_open_stream(pair, CLUSTER_STREAM_SEND);
    struct opened other = pair_open_stream(pair, CLUSTER_STREAM_SEND);

    for (uint32_t i = 0; i < small_config.credit / 128; i++) {
        assert_ok(send_now(opened.stream, plain_pattern(i, 128)));
        struct plain_message data = plain_receive(pair->plain, PLAIN_DATA);
        assert_int_equal(data.id, opened.id);
        assert_bytes_equal(data.payload, plain_pattern(i, 128));
    }
    assert_error(send_now(opened.stream, BYTES("x")), -EAGAIN);

    plain_grant(pair->plain, opened.id, 3);
    assert_error(send_now(opened.stream, BYTES("four")), -EAGAIN);
    assert_ok(send_now(opened.stream, BYTES("two")));
    assert_ok(send_now(other.stream, BYTES("its credit is its own")));
    assert_int_equal(plain_receive(pair->plain, PLAIN_DATA).id, opened.id);
    assert_int_equal(plain_receive(pair->plain, PLAIN_DATA).id, other.id);

    assert_ok(cluster_stream_close(opened.stream)); /* which costs no credit */
    plain_expect_end(pair->plain, PLAIN_CLOSE, opened.id);
}

static void we_grant_credit_only_for_what_was_consumed(void **state) {
    struct pair *pair = pair_open(state);
    cluster_stream *stream = pair_accept_stream(pair, 1, METHOD_RECEIVE);
    uint32_t id = cluster_stream_id(stream);
    uint32_t count = small_config.credit / 128;

    for (uint32_t i = 0; i < count; i++)
        plain_send_value(pair->plain, id, plain_pattern(i, 128));
    pair_sync(pair);
    assert_int_equal(plain_credit(pair->plain, id), 0);

    for (uint32_t i = 0; i < count; i++) {
        ours_expect_value(stream, plain_pattern(i, 128));
        assert_true(plain_credit(pair->plain, id) <= (int32_t)(128 * (i + 1)));
    }
    run_until(pair->ours, plain_credit(pair->plain, id) == (int32_t)small_config.credit);
}

/* A receiver that saves up its grants must not keep back what the sender's next value needs. */
static void a_value_as_large_as_the_window_follows_a_small_one(void **state) {
    struct plain_config config = small_config;

    config.credit = 200;
    struct pair *pair = pair_open_with(state, &config);
    cluster_stream *stream = pair_accept_stream(pair, 1, METHOD_RECEIVE);

    for (uint32_t size = 1; size <= 200; size += 199) {
        plain_send_value(pair->plain, cluster_stream_id(stream), plain_pattern(0, size));
        ours_expect_value(stream, plain_pattern(0, size));
    }
}

static void a_value_larger_than_the_window_is_an_error(void **state) {
    struct plain_config config = small_config;

    config.credit = 100;
    struct pair *pair = pair_open_with(state, &config);
    cluster_stream *stream = pair_open_stream(pair, CLUSTER_STREAM_SEND).stream;

    assert_error(send_now(stream, plain_pattern(0, 101)), -EMSGSIZE);
    assert_ok(send_now(stream, plain_pattern(0, 100)));
}

static void data_never_overtakes_its_request(void **state) {
    struct pair *pair = pair_open(state);
    cluster_call *call = ours_prepare(pair->peer, METHOD_HOLD);
    cluster_stream *stream;

    assert_ok(cluster_call_open_stream(call, CLUSTER_STREAM_SEND, 0, &stream));
    assert_true(send_now(ours_own(stream), BYTES("early")) < 0);
    assert_int_equal(plain_ring_count(&pair->plain->in), 0);

    assert_ok(cluster_call_send(call, NULL, 0, 0));
    assert_ok(send_now(stream, BYTES("in time")));
    plain_discard(pair->plain, PLAIN_REQUEST);
    assert_bytes_equal(plain_receive(pair->plain, PLAIN_DATA).payload, BYTES("in time"));
}

static void data_may_follow_its_request_at_once_and_outlive_the_response(void **state) {
    struct pair *pair = pair_open(state);
    uint32_t id = plain_open_stream(pair->plain);

    plain_request(pair->plain, 1, METHOD_RECEIVE, plain_varint(id));
    plain_send_value(pair->plain, id, BYTES("before"));
    assert_ok(cluster_request_reply(ours_take_request(pair->ours), NULL, 0));
    plain_expect_reply(pair->plain, 1, NOTHING);
    plain_send_value(pair->plain, id, BYTES("after"));
    plain_send(pair->plain, PLAIN_CLOSE, id, NOTHING);

    ours_expect_value(pair->ours->stream, BYTES("before"));
    ours_expect_value(pair->ours->stream, BYTES("after"));
    assert_int_equal(receive_nothing(pair->ours->stream), 0);
}

static void data_for_a_call_that_failed_is_no_violation(void **state) {
    struct pair *pair = pair_open(state);
    uint32_t id = plain_open_stream(pair->plain);

    plain_request(pair->plain, 1, METHOD_UNKNOWN, plain_varint(id));
    plain_send_value(pair->plain, id, plain_pattern(0, 100));
    plain_discard(pair->plain, PLAIN_RESPONSE);
    plain_expect_end(pair->plain, PLAIN_RESET, id);
    pair_sync(pair);
}

static void a_stream_to_the_caller_ends_with_the_response(void **state) {
    struct pair *pair = pair_open(state);

    /* More rounds than there are ids. */
    for (uint32_t round = 0; round < 8; round++) {
        struct opened opened = pair_open_stream(pair, CLUSTER_STREAM_RECEIVE);

        pair->plain->sent_totals[opened.id] = 0;
        plain_send_value(pair->plain, opened.id, plain_pattern(round, 200));
        plain_respond(pair->plain, opened.request_id, BYTES("end"));
        ours_expect_value(opened.stream, plain_pattern(round, 200));
        assert_int_equal(receive_nothing(opened.stream), 0);
        ours_expect(opened.call, 0, BYTES("end"));

        cluster_stream *stream = pair_accept_stream(pair, round, METHOD_SEND);
        assert_ok(send_now(stream, plain_pattern(round, 200)));
        assert_ok(cluster_request_reply(ours_take_request(pair->ours), "end", 3));
        assert_bytes_equal(plain_receive(pair->plain, PLAIN_DATA).payload,
                           plain_pattern(round, 200));
        plain_expect_reply(pair->plain, round, BYTES("end"));
        assert_true(send_now(stream, BYTES("late")) < 0);
        pair->plain->streams[cluster_stream_id(stream)].state = PLAIN_FREE;
    }
}

static void we_reuse_an_id_only_once_the_receiver_has_freed_it(void **state) {
    struct plain_config config = small_config;

    config.max_streams = 3; /* one id for each side */
    struct pair *pair = pair_open_with(state, &config);

    for (uint32_t round = 0; round < 3; round++) {
        struct opened opened = pair_open_stream(pair, CLUSTER_STREAM_SEND);
        cluster_call *next = ours_prepare(pair->peer, METHOD_HOLD);
        cluster_stream *stream;

        assert_int_equal(pair->plain->streams[opened.id].granted_total, config.credit);
        assert_ok(send_now(opened.stream, plain_pattern(round, 200)));
        assert_ok(cluster_stream_close(opened.stream));
        plain_discard(pair->plain, PLAIN_DATA);
        plain_grant(pair->plain, opened.id, 200);
        plain_respond(pair->plain, opened.request_id, NOTHING);
        ours_expect(opened.call, 0, NOTHING);

        assert_error(cluster_call_open_stream(next, CLUSTER_STREAM_SEND, 0, &stream), -EAGAIN);
        plain_expect_end(pair->plain, PLAIN_CLOSE, opened.id);
    }
}

static void we_free_an_id_that_its_sender_has_ended(void **state) {
    struct pair *pair = pair_open(state);

    for (uint32_t round = 0; round < 4; round++) {
        cluster_stream *stream = pair_accept_stream(pair, round, METHOD_RECEIVE);
        uint32_t id = cluster_stream_id(stream);
        bool aborts = round % 2;

        assert_int_equal(id, pair->plain->is_host ? 2 : 1);
        plain_send_value(pair->plain, id, plain_pattern(round, 200));
        ours_expect_value(stream, plain_pattern(round, 200));
        plain_send(pair->plain, aborts ? PLAIN_RESET : PLAIN_CLOSE, id, NOTHING);
        assert_error(receive_nothing(stream), aborts ? -EPIPE : 0);
        run_until(pair->ours, pair->plain->streams[id].state == PLAIN_FREE);
    }
}

static void a_reset_stops_our_sending_and_voids_the_credit_counter(void **state) {
    struct pair *pair = pair_open(state);
    struct opened opened = pair_open_stream(pair, CLUSTER_STREAM_SEND);

    plain_send(pair->plain, PLAIN_RESET, opened.id, NOTHING);
    pair_sync(pair);
    pair->plain->streams[opened.id].granted_total = UINT32_MAX;
    assert_error(send_now(opened.stream, BYTES("x")), -EPIPE);
    pair_sync(pair);
}

static void messages_after_our_reset_are_ignored(void **state) {
    struct pair *pair = pair_open(state);
    cluster_call *call = ours_prepare(pair->peer, METHOD_HOLD);
    cluster_stream *stream;

    assert_ok(cluster_call_open_stream(call, CLUSTER_STREAM_RECEIVE, 0, &stream));
    assert_ok(cluster_call_send(call, NULL, 0, 0));
    uint32_t id = cluster_stream_id(stream);
    cluster_stream_free(stream);

    plain_discard(pair->plain, PLAIN_REQUEST);
    for (uint32_t i = 0; i < 2 * small_config.slots; i++)
        plain_send_value(pair->plain, id, plain_pattern(i, 100));
    plain_send(pair->plain, PLAIN_RESET, id, NOTHING);
    plain_expect_end(pair->plain, PLAIN_RESET, id);
    pair_sync(pair);
    assert_int_equal(plain_pool_count_free(&pair->plain->out_pool), small_config.slots);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_BOTH_SIDES(our_streams_have_our_parity_and_start_with_the_initial_credit),
        TEST_BOTH_SIDES(we_send_as_many_payload_bytes_as_were_granted),
        TEST_BOTH_SIDES(we_grant_credit_only_for_what_was_consumed),
        TEST_BOTH_SIDES(a_value_as_large_as_the_window_follows_a_small_one),
        TEST_BOTH_SIDES(a_value_larger_than_the_window_is_an_error),
        TEST_BOTH_SIDES(data_never_overtakes_its_request),
        TEST_BOTH_SIDES(data_may_follow_its_request_at_once_and_outlive_the_response),
        TEST_BOTH_SIDES(data_for_a_call_that_failed_is_no_violation),
        TEST_BOTH_SIDES(a_stream_to_the_caller_ends_with_the_response),
        TEST_BOTH_SIDES(we_reuse_an_id_only_once_the_receiver_has_freed_it),
        TEST_BOTH_SIDES(we_free_an_id_that_its_sender_has_ended),
        TEST_BOTH_SIDES(a_reset_stops_our_sending_and_voids_the_credit_counter),
        TEST_BOTH_SIDES(messages_after_our_reset_are_ignored),
    };

    return RUN_TESTS(tests);
}
