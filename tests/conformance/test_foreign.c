/*
 * Segments that another implementation wrote, all with the values of small_config. The busy one
 * holds four unread messages each way. A plain peer replays their descriptors and slots, changing
 * nothing but the ids of responses, which must match calls of ours.
 */
#include <string.h>

#include "conformance/pair.h"

#define FOREIGN_METHOD UINT64_C(0x1122334455667788)
#define DIGITS         "01234567890123456789012345678901234567890123456789"

static struct plain_segment *copy_of(const char *name, const char *path) {
    size_t size;
    const char *bytes = test_read_file(test_data_path(test_format("segments/%s", name)), &size);

    test_write_file(path, bytes, size);
    return segment_file_map(path);
}

/* Its writer keeps the file's size in bytes that version 1 reserves. We keep those zero. */
static struct plain_segment *strict_copy_of(const char *name) {
    struct plain_segment *segment = copy_of(name, test_path(name));
    uint8_t *size = segment->header->reserved + 8;

    assert_memory_equal(size, &segment->header->total_size, sizeof(uint64_t));
    memset(size, 0, sizeof(uint64_t));
    return segment;
}

static void our_layout_equals_the_foreign_one(void **state) {
    struct plain_segment *fresh = strict_copy_of("fresh.seg");
    struct plain_segment *reserved = strict_copy_of("reserved.seg");
    struct ours *ours = ours_new();

    ours_host(ours, &small_config, true);
    assert_same_layout(segment_file_map(ours->path), fresh);
    ours_spawn(ours);
    assert_same_layout(segment_file_map(ours->path), reserved);
}

static void the_plain_peers_layout_equals_the_foreign_one(void **state) {
    struct plain_segment *fresh = strict_copy_of("fresh.seg");
    struct plain_segment *plain = segment_file_create(test_path("plain"), &small_config);

    assert_int_equal(plain->size, fresh->size);
    assert_memory_equal(plain->bytes, fresh->bytes, fresh->size);
}

static void check_metadata(const cluster_metadata *entries, size_t count) {
    assert_int_equal(count, 3);
    assert_string_equal(entries[0].key, "s");
    assert_int_equal(entries[0].type, CLUSTER_METADATA_STRING);
    assert_string_equal(entries[0].data, "hi");
    assert_string_equal(entries[1].key, "b");
    assert_int_equal(entries[1].type, CLUSTER_METADATA_BYTES);
    assert_bytes_equal(((struct plain_bytes){entries[1].data, entries[1].size}), BYTES("\1\2\3"));
    assert_string_equal(entries[2].key, "n");
    assert_int_equal(entries[2].number, 300);
}

static void note_cancel(cluster_request *request, void *userdata) {
    *(bool *)userdata = true;
}

struct seen {
    cluster_request *requests[2];
    size_t count;
    bool cancelled;
};

static int keep_request(cluster_request *request, void *userdata) {
    struct seen *seen = userdata;

    assert_true(seen->count < 2);
    seen->requests[seen->count++] = request;
    return cluster_request_defer(request, note_cancel, &seen->cancelled);
}

static struct plain_bytes arguments_of(const cluster_request *request) {
    struct plain_bytes arguments;

    arguments.data = cluster_request_arguments(request, &arguments.size);
    return arguments;
}

/* Puts a foreign sender's pool in place of the plain peer's. */
static void transplant(struct plain_peer *to, const struct plain_peer *from) {
    const struct plain_pool *pool = &from->out_pool;

    assert_int_equal(plain_ring_count(&from->out), 4);
    memcpy(to->out_pool.slots, pool->slots, (size_t)pool->count * pool->slot_size);
    *to->out_pool.bitmap = *pool->bitmap;
}

static void we_read_a_foreign_guests_messages(void **state) {
    struct plain_segment *busy = copy_of("busy-spec-payloads.seg", test_path("busy"));
    struct seen *seen = test_alloc(sizeof(*seen));
    struct pair *pair = pair_open(state);
    const cluster_metadata *entries;
    size_t count;

    busy->entries[0].state = PLAIN_EMPTY;
    struct plain_peer *foreign = plain_walk_in(busy);
    assert_ok(cluster_loop_add_method(pair->ours->loop, FOREIGN_METHOD, keep_request, seen));
    transplant(pair->plain, foreign);
    for (size_t i = 0; i < 3; i++)
        plain_push(pair->plain, foreign->out.descriptors[i]);

    run_until(pair->ours, seen->cancelled);
    assert_int_equal(seen->count, 2);
    assert_bytes_equal(arguments_of(seen->requests[0]), plain_string("hello"));
    assert_bytes_equal(arguments_of(seen->requests[1]), plain_string(DIGITS));
    assert_ok(cluster_request_metadata(seen->requests[1], &entries, &count));
    check_metadata(entries, count);
    assert_false(cluster_request_cancelled(seen->requests[0]));
    assert_true(cluster_request_cancelled(seen->requests[1]));
    assert_ok(cluster_request_reply(seen->requests[0], NULL, 0));
    assert_ok(cluster_request_reply(seen->requests[1], NULL, 0));

    plain_push(pair->plain, foreign->out.descriptors[3]);
    run_until(pair->ours, cluster_peer_status(pair->peer) != 0);
    assert_contains(cluster_peer_reason(pair->peer), "call.metadata.limits");
}

static void we_read_a_foreign_hosts_messages(void **state) {
    struct plain_peer *foreign =
        plain_host(copy_of("busy-spec-payloads.seg", test_path("busy")), 1);
    struct pair *pair = pair_open(state);
    cluster_stream *stream = pair_accept_stream(pair, 1, METHOD_RECEIVE);
    cluster_call *calls[3];
    const cluster_metadata *entries;
    size_t count;

    transplant(pair->plain, foreign);
    for (size_t i = 0; i < 3; i++) {
        struct plain_descriptor response = foreign->out.descriptors[i];

        calls[i] = ours_call(pair->peer, FOREIGN_METHOD, NOTHING);
        response.id = plain_receive(pair->plain, PLAIN_REQUEST).id;
        plain_push(pair->plain, response);
    }
    plain_push(pair->plain, foreign->out.descriptors[3]);

    ours_expect(calls[0], 0, plain_string("hello"));
    ours_expect(calls[1], 0, plain_string(DIGITS));
    assert_ok(cluster_call_metadata(calls[1], &entries, &count));
    check_metadata(entries, count);
    ours_expect(calls[2], -ENOSYS, NOTHING);
    ours_expect_value(stream, plain_string(DIGITS));
}

static void we_attach_to_a_foreign_segment(void **state) {
    struct ours *ours = ours_new();

    pair_sync(pair_visit(ours, ROLE_WALK_IN_HOST, copy_of("fresh.seg", ours->path)));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(our_layout_equals_the_foreign_one),
        TEST(the_plain_peers_layout_equals_the_foreign_one),
        TEST(we_attach_to_a_foreign_segment),
        TEST_VARIANT(we_read_a_foreign_guests_messages, "guest", ROLE_GUEST),
        TEST_VARIANT(we_read_a_foreign_hosts_messages, "host", ROLE_HOST),
    };

    return RUN_TESTS(tests);
}
