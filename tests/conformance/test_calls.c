/* Calls between libcluster and a plain peer, byte for byte. */
#include <string.h>

#include "conformance/pair.h"

#define FOREIGN_METHOD UINT64_C(0x1122334455667788)

static void a_call_has_the_specified_bytes(void **state) {
    struct pair *pair = pair_open(state);
    cluster_call *call = ours_call(pair->peer, FOREIGN_METHOD, plain_string("hello"));
    struct plain_message request = plain_receive(pair->plain, PLAIN_REQUEST);

    assert_int_equal(request.method, FOREIGN_METHOD);
    assert_bytes_equal(request.payload, BYTES("\x00\x05hello"));
    plain_send(pair->plain, PLAIN_RESPONSE, request.id, BYTES("\x00\x00\x02hi"));
    ours_expect(call, 0, BYTES("\x02hi"));

    plain_request(pair->plain, 9, METHOD_ECHO, plain_string("hello"));
    assert_bytes_equal(plain_receive(pair->plain, PLAIN_RESPONSE).payload,
                       BYTES("\x00\x00\x05hello"));
}

/* The plain peer checks where each payload lies, and its slot's generation. */
static void payloads_of_every_size_travel_inline_or_in_a_slot(void **state) {
    struct pair *pair = pair_open(state);

    for (uint32_t size = 0; size <= small_config.max_payload - 2; size++) {
        struct plain_bytes value = plain_pattern(size, size);
        cluster_call *call = ours_call(pair->peer, METHOD_ECHO, value);

        plain_echo(pair->plain);
        ours_expect(call, 0, value);
        plain_request(pair->plain, size, METHOD_ECHO, value);
        plain_expect_reply(pair->plain, size, value);
    }
    pair_sync(pair);
    assert_int_equal(plain_pool_count_free(&pair->plain->in_pool), small_config.slots);
    assert_int_equal(plain_pool_count_free(&pair->plain->out_pool), small_config.slots);
}

static uint32_t sum_of_generations(const struct plain_pool *pool) {
    uint32_t sum = 0;

    for (uint32_t slot = 0; slot < pool->count; slot++)
        sum += plain_pool_slot(pool, slot)->generation;
    return sum;
}

static void each_use_of_a_slot_raises_its_generation(void **state) {
    struct pair *pair = pair_open(state);

    for (uint32_t uses = 1; uses <= 10; uses++) {
        ours_call(pair->peer, METHOD_ECHO, plain_pattern(0, 100));
        assert_int_equal(plain_pool_count_free(&pair->plain->in_pool), small_config.slots - 1);
        assert_int_equal(sum_of_generations(&pair->plain->in_pool), uses);
        plain_discard(pair->plain, PLAIN_REQUEST);
    }
}

static void a_loan_reaches_a_plain_peer(void **state) {
    struct pair *pair = pair_open(state);

    for (size_t size = 1; size < small_config.max_payload; size++) {
        struct plain_bytes value = plain_pattern(1, size);
        cluster_call *call = ours_prepare(pair->peer, METHOD_ECHO);
        void *loan;

        assert_ok(cluster_call_loan(call, size, TEST_TIMEOUT_NS, &loan));
        assert_ok(cluster_call_send(call, memcpy(loan, value.data, size), size, TEST_TIMEOUT_NS));
        assert_bytes_equal(plain_receive(pair->plain, PLAIN_REQUEST).payload,
                           JOIN(BYTES("\0"), value));
    }
}

static void a_payload_offset_counts_from_after_the_generation(void **state) {
    struct pair *pair = pair_open(state);
    struct plain_bytes value = plain_pattern(1, 40);
    struct plain_bytes padded = JOIN(BYTES("padding\0"), value);
    struct plain_descriptor request =
        plain_describe(pair->plain, (struct plain_message){PLAIN_REQUEST, 1, METHOD_ECHO, padded});

    request.offset = strlen("padding");
    request.length -= request.offset;
    plain_push(pair->plain, request);
    plain_expect_reply(pair->plain, 1, value);
}

static void unknown_flags_are_ignored(void **state) {
    struct pair *pair = pair_open(state);
    struct plain_descriptor request = plain_describe(
        pair->plain, (struct plain_message){PLAIN_REQUEST, 1, METHOD_ECHO, BYTES("\0x")});

    request.flags = 0xff;
    plain_push(pair->plain, request);
    plain_expect_reply(pair->plain, 1, BYTES("x"));
}

static void the_headers_payload_limit_binds_both_sides(void **state) {
    struct plain_config config = small_config;

    /* We derive the limit from the size of a slot. Another host may set it lower. */
    config.max_payload = 100;
    if (((struct variant *)*state)->role != ROLE_HOST)
        config.slot_size = 104;
    struct pair *pair = pair_open_with(state, &config);
    struct plain_bytes value = plain_pattern(1, 100);
    cluster_call *call = ours_prepare(pair->peer, METHOD_ECHO);

    assert_int_equal(pair->plain->segment->header->max_payload_size, 100);
    assert_in_range(cluster_peer_max_payload(pair->peer), 90, 100);
    assert_error(cluster_call_send(call, value.data, 100, 0), -EMSGSIZE);
    assert_ok(cluster_call_send(call, value.data, 99, 0));
    assert_int_equal(plain_discard(pair->plain, PLAIN_REQUEST), 100);
}

static void responses_may_come_in_any_order(void **state) {
    struct pair *pair = pair_open(state);
    cluster_call *calls[5];
    uint32_t ids[5];

    for (uint32_t i = 0; i < 5; i++) {
        calls[i] = ours_call(pair->peer, METHOD_HOLD, NOTHING);
        ids[i] = plain_receive(pair->plain, PLAIN_REQUEST).id;
    }
    for (uint32_t i = 5; i-- > 0;)
        plain_respond(pair->plain, ids[i], plain_varint(i));
    for (uint32_t i = 0; i < 5; i++)
        ours_expect(calls[i], 0, plain_varint(i));

    plain_request(pair->plain, 1, METHOD_HOLD, NOTHING);
    pair_sync(pair);
    assert_ok(cluster_request_reply(ours_take_request(pair->ours), "late", 4));
    plain_expect_reply(pair->plain, 1, BYTES("late"));
}

/* Each result is borrowed until its call is freed, and there are more calls than slots. */
static void unread_results_do_not_keep_later_ones_out(void **state) {
    struct pair *pair = pair_open(state);
    cluster_call *last = NULL;

    for (uint32_t i = 0; i < 3 * small_config.slots; i++) {
        last = ours_call(pair->peer, METHOD_ECHO, plain_pattern(0, 100));
        plain_echo(pair->plain);
    }
    ours_expect(last, 0, plain_pattern(0, 100));
}

/* The same for each kind of pool that two libcluster ends use. */
static void unread_results_do_not_stall_a_libcluster_callee(void **state) {
    static const struct {
        uint32_t slot_size;
        uint32_t value_size;
    } cases[] = {{256, 100}, {65536, 60000}, {256, 1000000}};

    for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
        struct plain_bytes value = plain_pattern(0, cases[i].value_size);
        struct ours *host = ours_new();
        struct ours *guest = ours_new();
        struct plain_config config = small_config;

        config.slot_size = cases[i].slot_size;
        ours_host(host, &config, true);
        ours_use_ticket(guest, ours_spawn(host));
        for (uint32_t calls = 1; calls <= 20; calls++) {
            cluster_call *call = ours_call(guest->newest, METHOD_HOLD, NOTHING);

            assert_ok(cluster_request_reply(ours_take_request(host), value.data, value.size));
            assert_ok(cluster_call_wait(call, TEST_TIMEOUT_NS));
        }
        test_teardown(state);
    }
}

static void a_response_with_an_unknown_id_is_ignored(void **state) {
    struct pair *pair = pair_open(state);
    cluster_call *call = ours_call(pair->peer, METHOD_HOLD, NOTHING);
    uint32_t id = plain_receive(pair->plain, PLAIN_REQUEST).id;

    /* Ids that share their low bits with the real one, and more payloads than there are slots. */
    for (unsigned bit = 0; bit < 32; bit++)
        plain_respond(pair->plain, id ^ 1U << bit, plain_pattern(bit, 100));
    plain_respond(pair->plain, id, BYTES("first"));
    plain_respond(pair->plain, id, BYTES("second"));
    pair_sync(pair);
    ours_expect(call, 0, BYTES("first"));
}

static const struct {
    int error;
    struct plain_bytes value;
    struct plain_bytes response;
} errors[] = {
    {-EREMOTEIO, BYTES("why"), BYTES("\x00\x01\x00why")},
    {-ENOSYS, NOTHING, BYTES("\x00\x01\x01")},
    {-EBADMSG, NOTHING, BYTES("\x00\x01\x02")},
    {-ECANCELED, NOTHING, BYTES("\x00\x01\x03")},
};

static void errors_keep_their_type_both_ways(void **state) {
    struct pair *pair = pair_open(state);

    for (uint32_t i = 0; i < sizeof(errors) / sizeof(errors[0]); i++) {
        cluster_call *call = ours_call(pair->peer, METHOD_HOLD, NOTHING);

        plain_send(pair->plain, PLAIN_RESPONSE, plain_receive(pair->plain, PLAIN_REQUEST).id,
                   errors[i].response);
        ours_expect(call, errors[i].error, errors[i].value);

        plain_request(pair->plain, i, METHOD_HOLD, NOTHING);
        assert_ok(cluster_request_fail(ours_take_request(pair->ours), errors[i].error,
                                       errors[i].value.data, errors[i].value.size));
        assert_bytes_equal(plain_receive(pair->plain, PLAIN_RESPONSE).payload, errors[i].response);
    }
}

static void an_unknown_method_is_an_error_and_no_disconnect(void **state) {
    struct pair *pair = pair_open(state);

    plain_request(pair->plain, 1, METHOD_UNKNOWN, plain_pattern(1, 100));
    assert_bytes_equal(plain_receive(pair->plain, PLAIN_RESPONSE).payload, BYTES("\x00\x01\x01"));
    pair_sync(pair);
    assert_int_equal(plain_pool_count_free(&pair->plain->out_pool), small_config.slots);
}

static void our_cancel_is_advice(void **state) {
    struct pair *pair = pair_open(state);
    cluster_call *call = ours_call(pair->peer, METHOD_HOLD, NOTHING);
    uint32_t id = plain_receive(pair->plain, PLAIN_REQUEST).id;

    assert_ok(cluster_call_cancel(call));
    assert_int_equal(plain_receive(pair->plain, PLAIN_CANCEL).id, id);
    assert_error(cluster_call_wait(call, 0), -EAGAIN);
    plain_respond(pair->plain, id, BYTES("done anyway"));
    ours_expect(call, 0, BYTES("done anyway"));
}

static void a_passed_deadline_cancels_and_the_late_response_is_dropped(void **state) {
    struct pair *pair = pair_open(state);
    cluster_call *call = ours_call(pair->peer, METHOD_HOLD, NOTHING);
    uint32_t id = plain_receive(pair->plain, PLAIN_REQUEST).id;

    assert_ok(cluster_call_set_deadline(call, CLUSTER_MSEC));
    assert_int_equal(plain_receive(pair->plain, PLAIN_CANCEL).id, id);
    plain_respond(pair->plain, id, plain_pattern(1, 100));
    pair_sync(pair);
    ours_expect(call, -ETIME, NOTHING);
    assert_int_equal(plain_pool_count_free(&pair->plain->out_pool), small_config.slots);
}

static void a_cancelled_request_is_still_answered(void **state) {
    struct pair *pair = pair_open(state);

    plain_request(pair->plain, 7, METHOD_HOLD, NOTHING);
    plain_send(pair->plain, PLAIN_CANCEL, 8, NOTHING);
    pair_sync(pair);
    assert_int_equal(pair->ours->cancels, 0);

    plain_send(pair->plain, PLAIN_CANCEL, 7, NOTHING);
    plain_send(pair->plain, PLAIN_CANCEL, 7, NOTHING);
    pair_sync(pair);
    assert_int_equal(pair->ours->cancels, 1);
    assert_ok(cluster_request_reply(ours_take_request(pair->ours), "done", 4));
    plain_expect_reply(pair->plain, 7, BYTES("done"));
}

static void a_peers_request_ids_may_wrap(void **state) {
    struct pair *pair = pair_open(state);

    for (uint32_t id = UINT32_MAX - 2; id != 3; id++)
        plain_request(pair->plain, id, METHOD_HOLD, NOTHING);
    for (uint32_t id = UINT32_MAX - 2; id != 3; id++) {
        assert_ok(cluster_request_reply(ours_take_request(pair->ours), NULL, 0));
        plain_expect_reply(pair->plain, id, NOTHING);
    }
}

static void guests_may_use_the_same_ids(void **state) {
    struct pair *first = pair_open(state);
    struct pair *pairs[] = {first, pair_admit(first->ours, ROLE_WALK_IN_GUEST)};
    cluster_stream *streams[2];

    for (uint32_t i = 0; i < 2; i++) {
        assert_int_equal(pairs[i]->plain->id, i + 1);
        streams[i] = pair_accept_stream(pairs[i], 5, METHOD_RECEIVE);
        assert_int_equal(cluster_stream_id(streams[i]), 1);
        plain_send_value(pairs[i]->plain, 1, plain_pattern(i, 100));
    }
    for (uint32_t i = 0; i < 2; i++) {
        struct plain_bytes reply = plain_pattern(i, 50);

        ours_expect_value(streams[i], plain_pattern(i, 100));
        assert_ok(cluster_request_reply(ours_take_request(first->ours), reply.data, reply.size));
        assert_int_equal(plain_ring_count(&pairs[1 - i]->plain->in), 0);
        plain_expect_reply(pairs[i]->plain, 5, reply);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_EVERY_ROLE(a_call_has_the_specified_bytes),
        TEST_EVERY_ROLE(payloads_of_every_size_travel_inline_or_in_a_slot),
        TEST_BOTH_SIDES(each_use_of_a_slot_raises_its_generation),
        TEST_BOTH_SIDES(a_loan_reaches_a_plain_peer),
        TEST_BOTH_SIDES(a_payload_offset_counts_from_after_the_generation),
        TEST_BOTH_SIDES(unknown_flags_are_ignored),
        TEST_BOTH_SIDES(the_headers_payload_limit_binds_both_sides),
        TEST_BOTH_SIDES(responses_may_come_in_any_order),
        TEST_BOTH_SIDES(unread_results_do_not_keep_later_ones_out),
        TEST(unread_results_do_not_stall_a_libcluster_callee),
        TEST_BOTH_SIDES(a_response_with_an_unknown_id_is_ignored),
        TEST_BOTH_SIDES(errors_keep_their_type_both_ways),
        TEST_BOTH_SIDES(an_unknown_method_is_an_error_and_no_disconnect),
        TEST_BOTH_SIDES(our_cancel_is_advice),
        TEST_BOTH_SIDES(a_passed_deadline_cancels_and_the_late_response_is_dropped),
        TEST_BOTH_SIDES(a_cancelled_request_is_still_answered),
        TEST_BOTH_SIDES(a_peers_request_ids_may_wrap),
        TEST_VARIANT(guests_may_use_the_same_ids, "guest", ROLE_GUEST),
    };

    return RUN_TESTS(tests);
}
