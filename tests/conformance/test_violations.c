/* A peer that breaks a rule is dropped, and both sides learn which rule it was. */
#include <string.h>

#include "conformance/pair.h"

static struct plain_descriptor request_of_size(struct pair *pair, size_t size) {
    struct plain_bytes payload = JOIN(BYTES("\0"), plain_pattern(0, size - 1));

    return plain_describe(pair->plain,
                          (struct plain_message){PLAIN_REQUEST, 1, METHOD_ECHO, payload});
}

/* Sends a request of `size` bytes with one field of its descriptor changed. */
#define SPOIL(size, field, value, rule)                                \
    {                                                                  \
        size, offsetof(struct plain_descriptor, field),                \
            sizeof(((struct plain_descriptor *)0)->field), value, rule \
    }

static const struct {
    size_t payload_size;
    size_t offset;
    size_t size;
    uint32_t value;
    const char *rule;
} spoilt_descriptors[] = {
    SPOIL(8, type, 0, "message.unknown-variant"),
    SPOIL(8, type, 8, "message.unknown-variant"),
    SPOIL(8, length, 33, "shm.payload.inline"),
    SPOIL(8, length, UINT32_MAX, "shm.payload.inline"),
    SPOIL(8, generation, 1, "shm.desc.inline-fields"),
    SPOIL(8, offset, 1, "shm.desc.inline-fields"),
    SPOIL(100, length, 32, "shm.payload.inline"),
    SPOIL(100, length, 253, "shm.payload.slot"),
    SPOIL(100, length, UINT32_MAX, "shm.payload.slot"),
    SPOIL(100, slot, 4, "shm.payload.slot"),
    SPOIL(100, slot, 0x80000000, "shm.payload.slot"),
    SPOIL(100, generation, 2, "shm.slot.generation"),
    SPOIL(100, offset, 153, "shm.slot.payload-offset"),
    SPOIL(100, offset, UINT32_MAX - 50, "shm.slot.payload-offset"),
};

static void a_descriptor_with_a_bad_field_is_a_violation(void **state) {
    for (size_t i = 0; i < sizeof(spoilt_descriptors) / sizeof(spoilt_descriptors[0]); i++) {
        struct pair *pair = pair_open(state);
        struct plain_descriptor request = request_of_size(pair, spoilt_descriptors[i].payload_size);

        memcpy((char *)&request + spoilt_descriptors[i].offset, &spoilt_descriptors[i].value,
               spoilt_descriptors[i].size);
        plain_push(pair->plain, request);
        pair_expect_violation(pair, spoilt_descriptors[i].rule);
        assert_int_equal(pair->ours->echoes, 0);
        test_teardown(state);
    }
}

static void a_head_outside_the_ring_is_a_violation(void **state) {
    struct pair *pair = pair_open(state);

    pair->plain->out.indices->head = small_config.ring_size;
    pair_expect_violation(pair, "shm.ring.capacity");
}

static void a_tail_outside_the_ring_is_a_violation(void **state) {
    struct pair *pair = pair_open(state);

    /* A sender need not look at the tail until it runs out of room. */
    pair->plain->in.indices->tail = UINT32_MAX;
    for (uint32_t i = 0; i < small_config.ring_size; i++)
        cluster_call_send(ours_prepare(pair->peer, METHOD_ECHO), NULL, 0, 0);
    assert_contains(pair_expect_end(pair, -EPROTO), "shm.ring.capacity");
}

static void an_unknown_peer_state_is_a_violation(void **state) {
    struct pair *pair = pair_open(state);

    pair->plain->entry->state = 4;
    pair_expect_violation(pair, "shm.segment.peer-state");
}

/* Or one beat, far enough ahead, would do for ever. */
static void a_heartbeat_from_another_clock_is_a_violation(void **state) {
    struct plain_config config = small_config;

    config.heartbeat_ns = 100 * CLUSTER_MSEC;
    struct pair *pair = pair_open_with(state, &config);

    pair->plain->entry->last_heartbeat = UINT64_MAX / 2;
    pair_expect_violation(pair, "shm.crash.heartbeat-clock");
}

static void a_request_id_in_flight_twice_is_a_violation(void **state) {
    struct pair *pair = pair_open(state);

    /* Once it is answered, an id may come again. */
    pair_sync(pair);
    pair_sync(pair);
    plain_request(pair->plain, 7, METHOD_HOLD, NOTHING);
    plain_request(pair->plain, 7, METHOD_ECHO, NOTHING);
    pair_expect_violation(pair, "call.request-id.duplicate-detection");
}

static const struct plain_bytes broken_metadata[] = {
    NOTHING, BYTES("\x01"),        /* an entry is promised */
    BYTES("\x01\x01k\x03x"),       /* no such type of value */
    BYTES("\x01\x01\xff\x02\x00"), /* the key is not text */
};

static void a_request_that_does_not_decode_is_an_error_and_no_disconnect(void **state) {
    struct pair *pair = pair_open(state);

    for (uint32_t i = 0; i < sizeof(broken_metadata) / sizeof(broken_metadata[0]); i++) {
        struct plain_message request = {PLAIN_REQUEST, i, METHOD_ECHO, broken_metadata[i]};

        plain_push(pair->plain, plain_describe(pair->plain, request));
        assert_bytes_equal(plain_receive(pair->plain, PLAIN_RESPONSE).payload,
                           BYTES("\x00\x01\x02"));
    }
}

static const struct plain_bytes broken_responses[] = {
    NOTHING,
    BYTES("\x01\x01k\x03\x00"), /* broken metadata */
    BYTES("\x00"),              /* no result */
    BYTES("\x00\x02"),          /* neither a value nor an error */
    BYTES("\x00\x01\x04"),      /* no such error */
};

static void a_response_that_does_not_decode_is_a_violation(void **state) {
    for (size_t i = 0; i < sizeof(broken_responses) / sizeof(broken_responses[0]); i++) {
        struct pair *pair = pair_open(state);
        cluster_call *call = ours_call(pair->peer, METHOD_HOLD, NOTHING);
        uint32_t id = plain_receive(pair->plain, PLAIN_REQUEST).id;

        plain_send(pair->plain, PLAIN_RESPONSE, id, broken_responses[i]);
        pair_expect_violation(pair, "message.decode-error");
        ours_expect(call, -EPROTO, NOTHING);
        test_teardown(state);
    }
}

static void stream_id_zero_is_a_violation(void **state) {
    for (enum plain_type type = PLAIN_DATA; type <= PLAIN_RESET; type++) {
        struct pair *pair = pair_open(state);

        plain_send(pair->plain, type, 0, NOTHING);
        pair_expect_violation(pair, "channeling.id.zero-reserved");
        test_teardown(state);
    }
}

static void data_on_a_stream_that_nobody_opened_is_a_violation(void **state) {
    for (uint32_t id = 1; id <= 2; id++) {
        struct pair *pair = pair_open(state);

        plain_send(pair->plain, PLAIN_DATA, id, BYTES("x"));
        pair_expect_violation(pair, "channeling.unknown");
        test_teardown(state);
    }
}

static void a_stream_id_beyond_the_table_is_a_violation(void **state) {
    struct pair *pair = pair_open(state);

    plain_send(pair->plain, PLAIN_DATA, small_config.max_streams, BYTES("x"));
    pair_expect_violation(pair, "channeling.unknown");
}

static void data_after_close_is_a_violation(void **state) {
    struct pair *pair = pair_open(state);
    uint32_t id = cluster_stream_id(pair_accept_stream(pair, 1, METHOD_RECEIVE));

    plain_send(pair->plain, PLAIN_CLOSE, id, NOTHING);
    plain_send(pair->plain, PLAIN_DATA, id, BYTES("x"));
    pair_expect_violation(pair, "channeling.data-after-close");
}

static void a_value_above_the_payload_limit_is_a_violation(void **state) {
    struct pair *pair = pair_open(state);
    uint32_t id = cluster_stream_id(pair_accept_stream(pair, 1, METHOD_RECEIVE));
    struct plain_descriptor data = plain_describe(
        pair->plain, (struct plain_message){PLAIN_DATA, id, 0, plain_pattern(0, 252)});

    data.length++;
    plain_push(pair->plain, data);
    pair_expect_violation(pair, "channeling.data.size-limit");
}

static void sending_past_the_credit_is_a_violation(void **state) {
    struct pair *pair = pair_open(state);
    uint32_t id = cluster_stream_id(pair_accept_stream(pair, 1, METHOD_RECEIVE));

    for (uint32_t i = 0; i < small_config.credit / 128; i++)
        plain_send_value(pair->plain, id, plain_pattern(i, 128));
    pair_sync(pair);

    /* Granting itself more does not help it. */
    pair->plain->streams[id].granted_total += 100;
    plain_send_value(pair->plain, id, BYTES("x"));
    pair_expect_violation(pair, "flow.channel.credit-overrun");
}

static void credit_that_runs_backwards_is_a_violation(void **state) {
    struct pair *pair = pair_open(state);
    struct opened opened = pair_open_stream(pair, CLUSTER_STREAM_SEND);
    struct plain_bytes value = plain_pattern(0, 128);

    for (uint32_t i = 0; i < small_config.credit / 128; i++) {
        assert_ok(cluster_stream_send(opened.stream, value.data, value.size, 0));
        plain_discard(pair->plain, PLAIN_DATA);
    }
    pair->plain->streams[opened.id].granted_total--;
    assert_error(cluster_stream_send(opened.stream, value.data, value.size, 0), -EPROTO);
    pair_expect_violation(pair, "shm.flow.wrap-rule");
}

static void a_stream_of_the_wrong_parity_is_not_accepted(void **state) {
    struct pair *pair = pair_open(state);
    uint32_t id = pair->plain->is_host ? 1 : 2;

    pair->plain->streams[id].state = PLAIN_ACTIVE;
    plain_request(pair->plain, 1, METHOD_RECEIVE, plain_varint(id));
    assert_bytes_equal(plain_receive(pair->plain, PLAIN_RESPONSE).payload, BYTES("\x00\x01\x02"));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_BOTH_SIDES(a_descriptor_with_a_bad_field_is_a_violation),
        TEST_EVERY_ROLE(a_head_outside_the_ring_is_a_violation),
        TEST_BOTH_SIDES(a_tail_outside_the_ring_is_a_violation),
        TEST_BOTH_SIDES(an_unknown_peer_state_is_a_violation),
        TEST_VARIANT(a_heartbeat_from_another_clock_is_a_violation, "guest", ROLE_GUEST),
        TEST_BOTH_SIDES(a_request_id_in_flight_twice_is_a_violation),
        TEST_BOTH_SIDES(a_request_that_does_not_decode_is_an_error_and_no_disconnect),
        TEST_BOTH_SIDES(a_response_that_does_not_decode_is_a_violation),
        TEST_BOTH_SIDES(stream_id_zero_is_a_violation),
        TEST_BOTH_SIDES(data_on_a_stream_that_nobody_opened_is_a_violation),
        TEST_BOTH_SIDES(a_stream_id_beyond_the_table_is_a_violation),
        TEST_BOTH_SIDES(data_after_close_is_a_violation),
        TEST_BOTH_SIDES(a_value_above_the_payload_limit_is_a_violation),
        TEST_BOTH_SIDES(sending_past_the_credit_is_a_violation),
        TEST_BOTH_SIDES(credit_that_runs_backwards_is_a_violation),
        TEST_BOTH_SIDES(a_stream_of_the_wrong_parity_is_not_accepted),
    };

    return RUN_TESTS(tests);
}
