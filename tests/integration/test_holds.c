/* Lent bytes that are kept past an answer, a send or the next receive. */
#include "hub_fixture.h"

#define SIZE (2 * MIB) /* a class with four slots */

static void free_hold(void *hold) {
    cluster_hold_free(hold);
}

static void a_held_result_outlives_its_call_and_its_loop(void **state) {
    struct host *host = host_start(NULL);
    uint32_t size = SIZE;
    cluster_call *call;
    cluster_hold *hold;

    assert_ok(cluster_peer_call(host_spawn(host, NULL), GUEST_FILL, &size, sizeof(size),
                                TEST_TIMEOUT_NS, &call));
    const void *result = cluster_call_result(call, NULL);
    assert_ok(cluster_call_hold(call, &hold));
    assert_null(cluster_call_result(call, NULL));
    cluster_call_free(call);
    host_stop(host);

    assert_memory_equal(result, pattern_new(size, size), size);
    cluster_hold_free(hold);
    assert_int_equal(segments_resident(), 0);
}

static void a_held_loan_is_sent_as_a_copy_and_its_slot_comes_back(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.max_payload = SIZE));

    for (size_t i = 0; i < 10; i++) {
        cluster_call *call = call_new(peer, GUEST_ECHO);
        cluster_hold *hold;
        void *loan;

        assert_ok(cluster_call_loan(call, SIZE, TEST_TIMEOUT_NS, &loan));
        guest_fill(loan, SIZE, i);
        assert_ok(cluster_call_hold(call, &hold));
        assert_ok(cluster_call_send(call, loan, SIZE, TEST_TIMEOUT_NS));
        memset(loan, 0, SIZE);
        cluster_hold_free(hold);

        assert_ok(cluster_call_wait(call, TEST_TIMEOUT_NS));
        assert_ok(cluster_call_copy_result(call));
        assert_result(call, pattern_new(SIZE, i), SIZE);
    }
}

static int keep_arguments(cluster_request *request, void *userdata) {
    cluster_hold *hold;

    *(const void **)userdata = cluster_request_arguments(request, NULL);
    assert_ok(cluster_request_hold(request, &hold));
    test_defer(free_hold, hold);
    return 0;
}

static void held_arguments_outlive_the_answer(void **state) {
    struct host *host = host_start(HUB_OPTIONS(.path = test_path("hub")));
    cluster_peer *peer = guest_walk_in(host);
    const void *kept[2];

    for (size_t i = 0; i < ARRAY_SIZE(kept); i++) {
        assert_ok(cluster_loop_add_method(host->loop, 1000 + i, keep_arguments, &kept[i]));

        cluster_call *call = call_start(peer, 1000 + i, pattern_new(SIZE, i), SIZE);
        run_until(host->loop, cluster_call_wait(call, CLUSTER_MSEC) == 0);
    }
    for (size_t i = 0; i < ARRAY_SIZE(kept); i++)
        assert_memory_equal(kept[i], pattern_new(SIZE, i), SIZE);
}

static void a_held_value_outlives_the_next_ones(void **state) {
    cluster_call *call = call_new(guest_start(NULL), GUEST_COUNT);
    cluster_stream *stream;
    cluster_hold *hold;
    const void *first;
    const void *value;
    size_t size;

    assert_ok(cluster_call_open_stream(call, CLUSTER_STREAM_RECEIVE, TEST_TIMEOUT_NS, &stream));
    struct guest_stream wanted = {cluster_stream_id(stream), SIZE, 10};
    assert_ok(cluster_call_send(call, &wanted, sizeof(wanted), TEST_TIMEOUT_NS));
    assert_int_equal(cluster_stream_borrow(stream, TEST_TIMEOUT_NS, &first, &size), 1);
    assert_ok(cluster_stream_hold(stream, &hold));

    while (assert_ok(cluster_stream_borrow(stream, TEST_TIMEOUT_NS, &value, &size)) > 0)
        continue;
    cluster_stream_free(stream);
    assert_memory_equal(first, pattern_new(SIZE, 0), SIZE);
    cluster_hold_free(hold);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_held_result_outlives_its_call_and_its_loop),
        TEST(a_held_loan_is_sent_as_a_copy_and_its_slot_comes_back),
        TEST(held_arguments_outlive_the_answer),
        TEST(a_held_value_outlives_the_next_ones),
    };

    return RUN_TESTS(tests);
}
