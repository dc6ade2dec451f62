/*
 * Our own counters at 2^32. Getting there honestly takes too long, so these tests, alone in this
 * folder, reach into the library to set a counter forward.
 */
#include "conformance/pair.h"
#include "rpc/stream.h"

#define NEARLY_WRAPPED (UINT32_MAX - 1500)
#define VALUE_SIZE     200

static void our_request_ids_wrap_and_skip_those_in_flight(void **state) {
    struct pair *pair = pair_open(state);
    cluster_call *slow = ours_call(pair->peer, METHOD_HOLD, NOTHING);
    uint32_t slow_id = plain_receive(pair->plain, PLAIN_REQUEST).id;
    uint32_t id = 0;

    pair->peer->link->next_call_id = UINT32_MAX - 3;
    for (uint32_t i = 0; i < 10; i++) {
        cluster_call *call = ours_call(pair->peer, METHOD_ECHO, NOTHING);

        id = plain_receive(pair->plain, PLAIN_REQUEST).id;
        assert_int_not_equal(id, slow_id);
        plain_respond(pair->plain, id, plain_varint(i));
        ours_expect(call, 0, plain_varint(i));
    }
    assert_in_range(id, slow_id + 1, 10);
    plain_respond(pair->plain, slow_id, BYTES("at last"));
    ours_expect(slow, 0, BYTES("at last"));
}

/* As if that many bytes had passed, and been granted again. */
static void set_forward(struct pair *pair, cluster_stream *stream, uint32_t bytes) {
    stream->moved += bytes;
    stream->granted += bytes;
    pair->plain->sent_totals[stream->id] += bytes;
    pair->plain->streams[stream->id].granted_total += bytes;
}

static void the_credit_that_we_use_wraps(void **state) {
    struct pair *pair = pair_open(state);
    struct opened opened = pair_open_stream(pair, CLUSTER_STREAM_SEND);
    struct plain_bytes value = plain_pattern(0, VALUE_SIZE);
    uint32_t credit = small_config.credit;

    set_forward(pair, opened.stream, NEARLY_WRAPPED);
    for (uint32_t i = 0; i < 20; i++) {
        for (; credit >= VALUE_SIZE; credit -= VALUE_SIZE) {
            assert_ok(cluster_stream_send(opened.stream, value.data, value.size, 0));
            plain_discard(pair->plain, PLAIN_DATA);
        }
        assert_error(cluster_stream_send(opened.stream, value.data, value.size, 0), -EAGAIN);
        plain_grant(pair->plain, opened.id, 150);
        credit += 150;
    }
    assert_true(pair->plain->streams[opened.id].granted_total < NEARLY_WRAPPED);
}

static void the_credit_that_we_grant_wraps(void **state) {
    struct pair *pair = pair_open(state);
    cluster_stream *stream = pair_accept_stream(pair, 1, METHOD_RECEIVE);

    set_forward(pair, stream, NEARLY_WRAPPED);
    for (uint32_t i = 0; i < 20; i++) {
        plain_send_value(pair->plain, stream->id, plain_pattern(i, VALUE_SIZE));
        ours_expect_value(stream, plain_pattern(i, VALUE_SIZE));
        assert_int_equal(plain_credit(pair->plain, stream->id), small_config.credit);
    }
    assert_true(pair->plain->sent_totals[stream->id] < NEARLY_WRAPPED);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_BOTH_SIDES(our_request_ids_wrap_and_skip_those_in_flight),
        TEST_BOTH_SIDES(the_credit_that_we_use_wraps),
        TEST_BOTH_SIDES(the_credit_that_we_grant_wraps),
    };

    return RUN_TESTS(tests);
}
