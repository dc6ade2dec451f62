/* Calls between two libcluster processes. */
#include "hub_fixture.h"

static void payloads_of_every_size_come_back_whole(void **state) {
    cluster_peer *peer = guest_start(NULL);

    for (size_t size = 0; size < 80; size++)
        assert_echoes(peer, size);
    for (size_t size = 4 * KIB; size <= 4 * MIB; size *= 4) {
        for (size_t over = 0; over<140; over += size> 64 * KIB ? 63 : 1)
            assert_echoes(peer, size + over);
    }
}

static void sixteen_mebibytes_need_no_options(void **state) {
    assert_echoes(host_spawn(host_start(NULL), NULL), 16 * MIB + 4);
    assert_echoes(guest_start(HUB_OPTIONS(.path = test_path("hub"))), 16 * MIB + 4);
}

static void a_payload_above_the_limit_is_refused_by_name(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.max_payload = 100000));
    uint32_t size = 100001;

    assert_int_equal(cluster_peer_max_payload(peer), 100000);
    assert_error(call_simply(peer, GUEST_ECHO, pattern_new(size, 0), size), -EMSGSIZE);
    assert_contains(cluster_strerror(-EMSGSIZE), "100001 bytes is above the limit of 100000");
    assert_contains(cluster_strerror(-EMSGSIZE), "raise max_payload");

    cluster_call *call = call_start(peer, GUEST_FILL, &size, sizeof(size));
    assert_error(cluster_call_wait(call, TEST_TIMEOUT_NS), -EREMOTEIO);
    assert_contains(cluster_strerror(-EREMOTEIO), "of test-guest failed: Message too long");
    assert_echoes(peer, 100000);
}

static void the_smallest_ring_wraps_without_loss(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.ring_size = 2, .slots = 1, .slot_size = 128));
    cluster_call *calls[100];

    for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
        calls[i] = call_start(peer, GUEST_ECHO, pattern_new(i, i), i);
    for (size_t i = 0; i < ARRAY_SIZE(calls); i++) {
        assert_ok(cluster_call_wait(calls[i], TEST_TIMEOUT_NS));
        assert_result(calls[i], pattern_new(i, i), i);
    }
}

static void replies_come_in_any_order(void **state) {
    cluster_peer *peer = guest_start(NULL);
    cluster_call *calls[1000];

    for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
        calls[i] = call_start(peer, GUEST_HOLD, &i, sizeof(i));
    assert_echoes(peer, 8);
    assert_error(cluster_call_wait(calls[0], 0), -EAGAIN);

    assert_ok(call_simply(peer, GUEST_RELEASE, NULL, 0));
    for (size_t i = 0; i < ARRAY_SIZE(calls); i++) {
        assert_ok(cluster_call_wait(calls[i], TEST_TIMEOUT_NS));
        assert_result(calls[i], &i, sizeof(i));
    }
}

static void too_many_calls_in_flight_means_try_again(void **state) {
    struct host *host = host_start(NULL);
    cluster_peer *peer = host_spawn(host, NULL);
    cluster_call *first = call_start(peer, GUEST_HOLD, NULL, 0);

    for (size_t i = 1; i < 1024; i++)
        call_start(peer, GUEST_HOLD, NULL, 0);

    cluster_call *extra = call_new(peer, GUEST_ECHO);
    assert_error(cluster_call_send(extra, "x", 1, 0), -EAGAIN);
    assert_ok(cluster_call_cancel(first));
    run_until(host->loop, host->writable > 0);
    assert_ok(cluster_call_send(extra, "x", 1, TEST_TIMEOUT_NS));
    assert_ok(cluster_call_wait(extra, TEST_TIMEOUT_NS));
}

static void a_full_ring_is_a_wait_or_try_again(void **state) {
    struct host *host = host_start(HUB_OPTIONS(.ring_size = 4));
    cluster_peer *peer = host_spawn(host, NULL);

    assert_ok(call_simply(peer, GUEST_FREEZE, NULL, 0));
    for (size_t i = 0; i < 3; i++)
        call_start(peer, GUEST_ECHO, NULL, 0);

    cluster_call *extra = call_new(peer, GUEST_ECHO);
    assert_error(cluster_call_send(extra, "x", 1, 0), -EAGAIN);
    assert_error(cluster_call_send(extra, "x", 1, 5 * CLUSTER_MSEC), -ETIMEDOUT);

    run_until(host->loop, kill(cluster_peer_pid(peer), SIGCONT) == 0 && host->writable > 0);
    assert_ok(cluster_call_send(extra, "x", 1, 0));
    assert_ok(cluster_call_wait(extra, TEST_TIMEOUT_NS));
    assert_result(extra, "x", 1);
}

static void errors_keep_their_types(void **state) {
    cluster_peer *peer = guest_start(NULL);
    struct {
        int error;
        char value[4];
    } failure = {-EDOM, "oops"};

    assert_error(call_simply(peer, 999, NULL, 0), -ENOSYS);
    assert_contains(cluster_strerror(-ENOSYS), "test-guest has no method 999");
    assert_error(call_simply(peer, GUEST_FAIL, NULL, 0), -EBADMSG);
    assert_error(call_simply(peer, GUEST_FAIL, &(int){-ECANCELED}, sizeof(int)), -ECANCELED);

    cluster_call *call = call_start(peer, GUEST_FAIL, &failure, sizeof(failure));
    assert_error(cluster_call_wait(call, TEST_TIMEOUT_NS), -EREMOTEIO);
    assert_result(call, "oops", 4);

    call = call_start(peer, GUEST_FAIL, &(int){-EPERM}, sizeof(int));
    assert_error(cluster_call_wait(call, TEST_TIMEOUT_NS), -EREMOTEIO);
    assert_result(call, "\027Operation not permitted", 24);
}

static void metadata_keeps_its_order_and_duplicates(void **state) {
    const cluster_metadata sent[] = {
        {.key = "k", .type = CLUSTER_METADATA_STRING, .data = "héllo", .size = 6},
        {.key = "", .type = CLUSTER_METADATA_BYTES, .data = pattern_new(16384, 1), .size = 16384},
        {.key = "k", .type = CLUSTER_METADATA_U64, .number = UINT64_MAX},
    };
    cluster_call *call = call_new(guest_start(NULL), GUEST_ECHO);
    const cluster_metadata *got;
    size_t count;

    assert_ok(cluster_call_set_metadata(call, sent, ARRAY_SIZE(sent)));
    assert_ok(cluster_call_send(call, "value", 5, TEST_TIMEOUT_NS));
    assert_ok(cluster_call_wait(call, TEST_TIMEOUT_NS));
    assert_result(call, "value", 5);

    assert_ok(cluster_call_metadata(call, &got, &count));
    assert_int_equal(count, ARRAY_SIZE(sent));
    assert_string_equal(got[0].data, "héllo");
    for (size_t i = 0; i < ARRAY_SIZE(sent); i++) {
        assert_string_equal(got[i].key, sent[i].key);
        assert_int_equal(got[i].type, sent[i].type);
        assert_int_equal(got[i].number, sent[i].number);
        assert_int_equal(got[i].size, sent[i].size);
        assert_memory_equal(got[i].data, sent[i].data, sent[i].size);
    }
}

static void metadata_past_a_limit_is_not_sent(void **state) {
    cluster_call *call = call_new(guest_start(NULL), GUEST_ECHO);
    cluster_metadata entries[129];

    for (size_t i = 0; i < ARRAY_SIZE(entries); i++)
        entries[i] = (cluster_metadata){.key = "", .type = CLUSTER_METADATA_BYTES};
    assert_ok(cluster_call_set_metadata(call, entries, 128));
    assert_error(cluster_call_set_metadata(call, entries, 129), -E2BIG);

    entries[0].key = memset(test_alloc(258), 'k', 257);
    assert_error(cluster_call_set_metadata(call, entries, 1), -E2BIG);

    for (size_t i = 1; i < 5; i++) {
        entries[i].data = test_alloc(16385);
        entries[i].size = 16384;
    }
    assert_ok(cluster_call_set_metadata(call, entries + 1, 4));
    entries[5].key = "k";
    assert_error(cluster_call_set_metadata(call, entries + 1, 5), -E2BIG);
    entries[1].size++;
    assert_error(cluster_call_set_metadata(call, entries + 1, 1), -E2BIG);
}

static void a_cancelled_call_is_still_answered(void **state) {
    cluster_call *call = call_start(guest_start(NULL), GUEST_HOLD, NULL, 0);

    assert_ok(cluster_call_cancel(call));
    assert_error(cluster_call_wait(call, TEST_TIMEOUT_NS), -ECANCELED);
}

static void a_timeout_cancels_the_call(void **state) {
    cluster_peer *peer = guest_start(NULL);

    assert_error(cluster_peer_call(peer, GUEST_HOLD, NULL, 0, 5 * CLUSTER_MSEC, NULL), -ETIMEDOUT);
    assert_contains(cluster_strerror(-ETIMEDOUT), "did not answer method 3");
    assert_echoes(peer, 8);
    assert_contains(guest_output(), "cancelled");
}

static void note_status(cluster_call *call, int status, void *result) {
    *(int *)result = status;
    cluster_call_free(call);
}

static void a_deadline_ends_a_call_that_nobody_waits_for(void **state) {
    cluster_peer *peer = guest_start(NULL);
    cluster_call *call;
    int status = 1;

    assert_ok(cluster_call_new(peer, GUEST_HOLD, &call));
    cluster_call_on_done(call, note_status, &status);
    assert_ok(cluster_call_send(call, NULL, 0, 0));
    assert_ok(cluster_call_set_deadline(call, 5 * CLUSTER_MSEC));
    while (status == 1)
        assert_ok(cluster_loop_wait(cluster_peer_loop(peer), TEST_TIMEOUT_NS));

    assert_int_equal(status, -ETIME);
    assert_echoes(peer, 8);
    assert_contains(guest_output(), "cancelled");
}

/* Passes the ball back until its count is 0. */
static int bounce(cluster_request *request, void *bounces) {
    uint32_t left;

    memcpy(&left, cluster_request_arguments(request, NULL), sizeof(left));
    ++*(unsigned *)bounces;
    if (left-- == 0)
        return 0;
    return call_simply(cluster_request_peer(request), GUEST_CALL_BACK, &left, sizeof(left));
}

static void calls_nest_back_and_forth(void **state) {
    cluster_peer *peer = guest_start(NULL);
    unsigned bounces = 0;

    assert_ok(cluster_loop_add_method(cluster_peer_loop(peer), GUEST_CALL_BACK, bounce, &bounces));
    assert_ok(call_simply(peer, GUEST_CALL_BACK, &(uint32_t){20}, sizeof(uint32_t)));
    assert_int_equal(bounces, 21);
}

static void many_nesting_calls_do_not_overflow_the_stack(void **state) {
    cluster_peer *peer = guest_start(NULL);
    cluster_call *calls[500];
    unsigned bounces = 0;

    assert_ok(cluster_loop_add_method(cluster_peer_loop(peer), GUEST_CALL_BACK, bounce, &bounces));
    for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
        calls[i] = call_start(peer, GUEST_CALL_BACK, &(uint32_t){0}, sizeof(uint32_t));
    for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
        assert_ok(cluster_call_wait(calls[i], TEST_TIMEOUT_NS));
    assert_int_equal(bounces, ARRAY_SIZE(calls));
}

static void two_sides_with_full_rings_and_pools_drain_each_other(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.ring_size = 4, .max_payload = 2 * MIB));
    struct guest_stream flood = {.size = 2 * MIB, .count = 24};
    uint32_t *arguments = test_alloc(flood.size);
    int statuses[24];

    cluster_call *theirs = call_start(peer, GUEST_FLOOD, &flood, sizeof(flood));
    arguments[0] = flood.size;
    for (size_t i = 0; i < ARRAY_SIZE(statuses); i++) {
        cluster_call *call;

        statuses[i] = 1;
        assert_ok(cluster_call_new(peer, GUEST_FILL, &call));
        cluster_call_on_done(call, note_status, &statuses[i]);
        assert_ok(cluster_call_send(call, arguments, flood.size, TEST_TIMEOUT_NS));
    }

    assert_ok(cluster_call_wait(theirs, TEST_TIMEOUT_NS));
    for (size_t i = 0; i < ARRAY_SIZE(statuses); i++)
        run_until(cluster_peer_loop(peer), statuses[i] == 0);
}

static void a_loan_is_sent_where_it_lies(void **state) {
    cluster_peer *peer = guest_start(NULL);
    const size_t sizes[] = {0, 10, 100, 5000, 3 * MIB};

    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        cluster_call *call = call_new(peer, GUEST_ECHO);
        void *loan;

        assert_ok(cluster_call_loan(call, sizes[i] + 7, TEST_TIMEOUT_NS, &loan));
        assert_int_equal((uintptr_t)loan % 64, 0);
        guest_fill(loan, sizes[i], i);
        assert_ok(cluster_call_send(call, loan, sizes[i], TEST_TIMEOUT_NS));
        assert_ok(cluster_call_wait(call, TEST_TIMEOUT_NS));
        assert_result(call, pattern_new(sizes[i], i), sizes[i]);
    }

    /* Only shared bytes can still be changed after the send. */
    cluster_call *call = call_new(peer, GUEST_ECHO);
    void *loan;

    assert_ok(call_simply(peer, GUEST_FREEZE, NULL, 0));
    assert_ok(cluster_call_loan(call, MIB, TEST_TIMEOUT_NS, &loan));
    assert_ok(cluster_call_send(call, loan, MIB, TEST_TIMEOUT_NS));
    guest_fill(loan, MIB, 9);
    wait_until(kill(cluster_peer_pid(peer), SIGCONT) == 0 &&
               cluster_call_wait(call, CLUSTER_MSEC) == 0);
    assert_result(call, pattern_new(MIB, 9), MIB);
}

static void an_unused_loan_goes_back_to_its_pool(void **state) {
    cluster_peer *peer = guest_start(NULL);

    for (size_t i = 0; i < 100; i++) {
        cluster_call *call;
        void *loan;

        assert_ok(cluster_call_new(peer, GUEST_ECHO, &call));
        assert_ok(cluster_call_loan(call, 32 * MIB, 0, &loan));
        cluster_call_free(call);
    }
}

static void a_copied_result_gives_its_slot_back(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.max_payload = 2 * MIB));
    uint32_t size = 2 * MIB;
    uint8_t *expected = pattern_new(size, size);

    /* This class has 4 slots, and all 10 results are kept. */
    for (size_t i = 0; i < 10; i++) {
        cluster_call *call = call_start(peer, GUEST_FILL, &size, sizeof(size));

        assert_ok(cluster_call_wait(call, TEST_TIMEOUT_NS));
        assert_ok(cluster_call_copy_result(call));
        assert_result(call, expected, size);
    }
}

static void a_borrowed_result_outlives_its_peer_and_its_loop(void **state) {
    struct host *host = host_start(NULL);
    cluster_peer *peer = host_spawn(host, NULL);
    uint32_t size = MIB;
    cluster_call *call;

    assert_ok(cluster_peer_call(peer, GUEST_FILL, &size, sizeof(size), TEST_TIMEOUT_NS, &call));
    assert_error(call_simply(peer, GUEST_DIE, &(int){SIGKILL}, sizeof(int)), -ECONNRESET);
    host_stop(host);

    assert_result(call, pattern_new(size, size), size);
    assert_int_not_equal(test_count_mappings(0, "memfd:libcluster"), 0);
    cluster_call_free(call);
    assert_int_equal(test_count_mappings(0, "memfd:libcluster"), 0);
}

static void method_ids_are_the_start_of_a_blake2b_hash(void **state) {
    /* `printf abc | b2sum -l 256` starts with bddd813c63423972. */
    assert_int_equal(cluster_method_id("abc"), 0x723942633c81ddbd);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(payloads_of_every_size_come_back_whole),
        TEST(sixteen_mebibytes_need_no_options),
        TEST(a_payload_above_the_limit_is_refused_by_name),
        TEST(the_smallest_ring_wraps_without_loss),
        TEST(replies_come_in_any_order),
        TEST(too_many_calls_in_flight_means_try_again),
        TEST(a_full_ring_is_a_wait_or_try_again),
        TEST(errors_keep_their_types),
        TEST(metadata_keeps_its_order_and_duplicates),
        TEST(metadata_past_a_limit_is_not_sent),
        TEST(a_cancelled_call_is_still_answered),
        TEST(a_timeout_cancels_the_call),
        TEST(a_deadline_ends_a_call_that_nobody_waits_for),
        TEST(calls_nest_back_and_forth),
        TEST(many_nesting_calls_do_not_overflow_the_stack),
        TEST(two_sides_with_full_rings_and_pools_drain_each_other),
        TEST(a_loan_is_sent_where_it_lies),
        TEST(an_unused_loan_goes_back_to_its_pool),
        TEST(a_copied_result_gives_its_slot_back),
        TEST(a_borrowed_result_outlives_its_peer_and_its_loop),
        TEST(method_ids_are_the_start_of_a_blake2b_hash),
    };

    return RUN_TESTS(tests);
}
