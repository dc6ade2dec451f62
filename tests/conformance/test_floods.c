/* A peer that sends without end, or never reads, is held back and costs a bounded amount. */
#include <malloc.h>

#include "conformance/pair.h"

/* A flood that gets this far has met no limit. */
#define FLOOD_MAX 1000000

#define MEMORY_MAX (16 << 20)

#if TEST_HAS_ASAN
#include <sanitizer/allocator_interface.h>
#define heap_in_use() __sanitizer_get_current_allocated_bytes()
#else
#define heap_in_use() (mallinfo2().uordblks + mallinfo2().hblkhd)
#endif

static bool has_room(const struct plain_peer *plain, size_t size) {
    return plain_ring_count(&plain->out) < plain->out.size - 1 &&
           (size <= PLAIN_INLINE_MAX || plain_pool_count_free(&plain->out_pool) > 0);
}

/* Repeats a message, with rising ids if `id_step` says so, until we take no more. */
static uint32_t flood(struct pair *pair, struct plain_message message, uint32_t id_step) {
    size_t heap = heap_in_use();
    uint32_t sent = 0;

    pair->plain->wake = 0;
    for (; sent < FLOOD_MAX; sent++, message.id += id_step) {
        if (!has_room(pair->plain, message.payload.size))
            assert_ok(cluster_loop_dispatch(pair->ours->loop));
        if (!has_room(pair->plain, message.payload.size))
            ours_settle(pair->ours);
        if (!has_room(pair->plain, message.payload.size))
            break;
        plain_push(pair->plain, plain_describe(pair->plain, message));
    }
    assert_true(heap_in_use() < heap + MEMORY_MAX);
    return sent;
}

static void flood_with_calls(struct pair *pair, struct plain_bytes value) {
    struct plain_message request = {PLAIN_REQUEST, 0, METHOD_ECHO, JOIN(BYTES("\0"), value)};
    uint32_t sent = flood(pair, request, 1);

    assert_in_range(sent, 1, FLOOD_MAX - 1);
    assert_ok(cluster_peer_status(pair->peer));

    /* It was held back, not cut off: once it reads, it gets every answer. */
    for (uint32_t id = 0; id < sent; id++)
        assert_int_equal(plain_discard(pair->plain, PLAIN_RESPONSE), 2 + value.size);
    pair_sync(pair);
}

static void a_caller_that_never_reads_is_held_back(void **state) {
    flood_with_calls(pair_open(state), BYTES("small"));
}

static void a_caller_of_large_replies_is_held_back_by_their_size(void **state) {
    struct plain_config config = small_config;

    config.slot_size = 256 * 1024;
    config.max_payload = config.slot_size - 4;
    flood_with_calls(pair_open_with(state, &config), plain_pattern(0, 250000));
}

static void a_flood_of_requests_that_we_defer_is_held_back(void **state) {
    struct pair *pair = pair_open(state);

    assert_in_range(
        flood(pair, (struct plain_message){PLAIN_REQUEST, 0, METHOD_HOLD, BYTES("\0")}, 1),
        HELD_MAX, FLOOD_MAX - 1);
}

/* They cost no credit, so credit can't be what bounds them. */
static void a_flood_of_empty_values_takes_bounded_memory(void **state) {
    struct pair *pair = pair_open(state);
    uint32_t id = cluster_stream_id(pair_accept_stream(pair, 1, METHOD_RECEIVE));

    flood(pair, (struct plain_message){PLAIN_DATA, id, 0, NOTHING}, 0);
}

static void our_calls_to_a_peer_that_never_reads_are_refused(void **state) {
    struct pair *pair = pair_open(state);

    for (uint32_t i = 0; i < small_config.ring_size - 1; i++)
        ours_call(pair->peer, METHOD_ECHO, NOTHING);

    cluster_call *call = ours_prepare(pair->peer, METHOD_ECHO);
    assert_error(cluster_call_send(call, NULL, 0, 0), -EAGAIN);
    assert_error(cluster_call_send(call, NULL, 0, CLUSTER_MSEC), -ETIMEDOUT);
    assert_int_equal(plain_ring_count(&pair->plain->in), small_config.ring_size - 1);

    plain_discard(pair->plain, PLAIN_REQUEST);
    assert_ok(cluster_call_send(call, NULL, 0, 0));
}

static int flood_forever(void *plain) {
    struct plain_descriptor cancel = plain_describe(plain, (struct plain_message){PLAIN_CANCEL});

    print_message("flooding\n");
    for (;;)
        plain_push(plain, cancel);
    return 0;
}

static void an_endless_flood_does_not_starve_another_guest(void **state) {
    struct plain_config config = small_config;

    config.ring_size = 4096;
    struct pair *noisy = pair_open_with(state, &config);
    struct pair *quiet = pair_admit(noisy->ours, ROLE_SEALED_GUEST);

    noisy->plain->idle = NULL;
    child_wait_line(child_fork(flood_forever, noisy->plain), "flooding");
    for (uint32_t i = 0; i < 100; i++)
        pair_sync(quiet);
    assert_ok(cluster_peer_status(noisy->peer));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_BOTH_SIDES(a_caller_that_never_reads_is_held_back),
        TEST_BOTH_SIDES(a_caller_of_large_replies_is_held_back_by_their_size),
        TEST_BOTH_SIDES(a_flood_of_requests_that_we_defer_is_held_back),
        TEST_BOTH_SIDES(a_flood_of_empty_values_takes_bounded_memory),
        TEST_BOTH_SIDES(our_calls_to_a_peer_that_never_reads_are_refused),
        TEST_VARIANT(an_endless_flood_does_not_starve_another_guest, "sealed guest",
                     ROLE_SEALED_GUEST),
    };

    return RUN_TESTS(tests);
}
