/* Metadata between libcluster and a plain peer: its encoding, and each limit from both sides. */
#include <string.h>

#include "conformance/pair.h"

/* `count` entries with keys and byte values of these sizes, and one more value to fill up. */
struct shape {
    size_t count;
    size_t key_size;
    size_t value_size;
    size_t last_size;
};

/* Each is at one limit, and the same with one more is past it. */
static const struct {
    struct shape at;
    struct shape past;
} limits[] = {
    {{128, 1, 1, 1}, {129, 1, 1, 1}},
    {{1, 256, 0, 0}, {1, 257, 0, 0}},
    {{1, 1, 0, 16384}, {1, 1, 0, 16385}},
    {{4, 4, 16380, 16380}, {4, 4, 16380, 16381}},
};

static struct pair *open_roomy_pair(void **state) {
    struct plain_config config = small_config;

    config.slot_size = 128 * 1024;
    config.max_payload = config.slot_size - 4;
    return pair_open_with(state, &config);
}

static struct plain_bytes shape_value(struct shape shape, size_t index) {
    return plain_pattern((uint32_t)index,
                         index + 1 < shape.count ? shape.value_size : shape.last_size);
}

static const char *shape_key(struct shape shape) {
    return memset(test_alloc(shape.key_size + 1), 'k', shape.key_size);
}

static struct plain_bytes shape_encode(struct shape shape) {
    struct plain_bytes bytes = plain_varint(shape.count);

    for (size_t i = 0; i < shape.count; i++)
        bytes = JOIN(bytes, plain_string(shape_key(shape)), BYTES("\x01"),
                     plain_sized(shape_value(shape, i)));
    return bytes;
}

static int shape_set(struct shape shape, cluster_call *call) {
    cluster_metadata *entries = test_alloc(shape.count * sizeof(*entries));

    for (size_t i = 0; i < shape.count; i++) {
        struct plain_bytes value = shape_value(shape, i);

        entries[i] =
            (cluster_metadata){shape_key(shape), CLUSTER_METADATA_BYTES, value.data, value.size};
    }
    return cluster_call_set_metadata(call, entries, shape.count);
}

static void metadata_keeps_its_types_order_and_duplicates(void **state) {
    const cluster_metadata sent[] = {
        {.key = "z", .type = CLUSTER_METADATA_STRING, .data = "text", .size = 4},
        {.key = "y", .type = CLUSTER_METADATA_U64, .number = 300},
        {.key = "z", .type = CLUSTER_METADATA_BYTES, .data = "\xff\0", .size = 2},
    };
    struct plain_bytes encoded = BYTES("\3\1z\0\4text\1y\2\xac\x02\1z\1\2\xff\0");
    struct pair *pair = pair_open(state);
    cluster_call *call = ours_prepare(pair->peer, METHOD_HOLD);
    const cluster_metadata *received;
    size_t count;

    assert_ok(cluster_call_set_metadata(call, sent, 3));
    assert_ok(cluster_call_send(call, "in", 2, TEST_TIMEOUT_NS));
    struct plain_message request = plain_receive(pair->plain, PLAIN_REQUEST);
    assert_bytes_equal(request.payload, JOIN(encoded, BYTES("in")));

    plain_send(pair->plain, PLAIN_RESPONSE, request.id, JOIN(encoded, BYTES("\0out")));
    ours_expect(call, 0, BYTES("out"));
    assert_ok(cluster_call_metadata(call, &received, &count));
    assert_int_equal(count, 3);
    for (size_t i = 0; i < 3; i++) {
        assert_string_equal(received[i].key, sent[i].key);
        assert_int_equal(received[i].type, sent[i].type);
        assert_int_equal(received[i].number, sent[i].number);
        assert_int_equal(received[i].size, sent[i].size);
        assert_memory_equal(received[i].data, sent[i].data, sent[i].size);
    }
}

static void send_echo(struct pair *pair, struct plain_bytes metadata) {
    struct plain_message request = {PLAIN_REQUEST, 1, METHOD_ECHO, JOIN(metadata, BYTES("x"))};

    plain_push(pair->plain, plain_describe(pair->plain, request));
}

static void metadata_at_each_limit_passes_both_ways(void **state) {
    struct pair *pair = open_roomy_pair(state);

    for (size_t i = 0; i < sizeof(limits) / sizeof(limits[0]); i++) {
        struct plain_bytes encoded = shape_encode(limits[i].at);
        cluster_call *call = ours_prepare(pair->peer, METHOD_HOLD);

        assert_error(shape_set(limits[i].past, call), -E2BIG);
        assert_ok(shape_set(limits[i].at, call));
        assert_ok(cluster_call_send(call, NULL, 0, TEST_TIMEOUT_NS));
        assert_bytes_equal(plain_receive(pair->plain, PLAIN_REQUEST).payload, encoded);

        send_echo(pair, encoded);
        assert_bytes_equal(plain_receive(pair->plain, PLAIN_RESPONSE).payload,
                           JOIN(encoded, BYTES("\0x")));
    }
}

static void a_request_past_a_metadata_limit_ends_the_connection(void **state) {
    for (size_t i = 0; i < sizeof(limits) / sizeof(limits[0]); i++) {
        struct pair *pair = open_roomy_pair(state);

        send_echo(pair, shape_encode(limits[i].past));
        pair_expect_violation(pair, "call.metadata.limits");
        assert_int_equal(pair->ours->echoes, 0);
        test_teardown(state);
    }
}

static void a_number_counts_eight_bytes_toward_the_total(void **state) {
    struct pair *pair = open_roomy_pair(state);
    struct plain_bytes number = BYTES("\0\2\0");

    /* Four values that leave room for 8 bytes, and then for 7. */
    for (size_t room = 8; room >= 7; room--) {
        struct plain_bytes four = shape_encode((struct shape){4, 0, 16384, 16384 - room});

        plain_take_varint(&four);
        send_echo(pair, JOIN(plain_varint(5), four, number));
        if (room == 8)
            plain_discard(pair->plain, PLAIN_RESPONSE);
    }
    pair_expect_violation(pair, "call.metadata.limits");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_BOTH_SIDES(metadata_keeps_its_types_order_and_duplicates),
        TEST_BOTH_SIDES(metadata_at_each_limit_passes_both_ways),
        TEST_BOTH_SIDES(a_request_past_a_metadata_limit_ends_the_connection),
        TEST_BOTH_SIDES(a_number_counts_eight_bytes_toward_the_total),
    };

    return RUN_TESTS(tests);
}
