/* What a host does with the entry of a guest that has died in the shared file. */
#include <signal.h>

#include "conformance/pair.h"

/* Leaves something in every part of the entry. */
static void make_a_mess(struct pair *pair) {
    struct plain_peer *plain = pair->plain;

    pair_sync(pair);
    pair_open_stream(pair, CLUSTER_STREAM_SEND);
    plain_open_stream(plain);
    ours_call(pair->peer, METHOD_ECHO, plain_pattern(1, 100));
    ours_call(pair->peer, METHOD_ECHO, plain_pattern(2, 100));

    /* It dies with a slot that it has taken and not yet sent. */
    plain_describe(plain, (struct plain_message){.payload = plain_pattern(3, 100)});
    assert_int_equal(plain_pool_count_free(&plain->in_pool), small_config.slots - 2);
    assert_int_equal(plain_pool_count_free(&plain->out_pool), small_config.slots - 1);
}

/* A walk-in has no process that we know of, and an epoch shows a crash sooner than a heartbeat. */
static void die(struct pair *pair) {
    if (pair->ticket)
        assert_syscall(kill(cluster_peer_pid(pair->peer), SIGKILL));
    else
        pair->plain->entry->epoch += 2;
}

static bool is_pristine(const struct plain_peer *guest) {
    const struct plain_entry *entry = guest->entry;
    uint32_t marks =
        entry->to_host.head | entry->to_host.tail | entry->to_guest.head | entry->to_guest.tail;

    for (uint32_t id = 0; id < small_config.max_streams; id++)
        marks |= guest->streams[id].state;
    return marks == 0 && plain_pool_count_free(&guest->in_pool) == small_config.slots &&
           plain_pool_count_free(&guest->out_pool) == small_config.slots;
}

static void a_dead_guests_rings_slots_and_streams_serve_the_next(void **state) {
    struct pair *pair = pair_open(state);

    /* More deaths than entries or slots, so that any leak would run them out. */
    for (uint32_t deaths = 1; deaths <= 6; deaths++) {
        assert_int_equal(pair->plain->id, 1);

        make_a_mess(pair);
        die(pair);
        run_until(pair->ours, pair->plain->entry->state == PLAIN_EMPTY);
        assert_int_equal(pair->ours->disconnects, deaths);
        assert_true(is_pristine(pair->plain));
        pair = pair_admit(pair->ours, deaths % 2 ? ROLE_WALK_IN_GUEST : ROLE_GUEST);
    }
}

static void a_guest_that_said_goodbye_may_drain_before_its_entry_is_recovered(void **state) {
    struct pair *pair = pair_open(state);

    ours_call(pair->peer, METHOD_ECHO, plain_pattern(1, 100));
    plain_say_goodbye(pair->plain, NULL);
    pair_expect_end(pair, -ESHUTDOWN);
    assert_bytes_equal(plain_receive(pair->plain, PLAIN_REQUEST).payload,
                       JOIN(BYTES("\0"), plain_pattern(1, 100)));
    run_until(pair->ours, pair->plain->entry->state == PLAIN_EMPTY);
    assert_true(is_pristine(pair->plain));
}

static int watch_for_empty(void *argument) {
    const struct plain_peer *guest = argument;
    uint64_t deadline = test_deadline();

    print_message("watching\n");
    while (guest->entry->state != PLAIN_EMPTY && !test_has_passed(deadline))
        continue;
    return is_pristine(guest) ? 0 : 1;
}

static void empty_is_published_last(void **state) {
    struct plain_config config = small_config;

    config.ring_size = 65536; /* so that clearing takes long enough to be caught at it */
    struct pair *pair = pair_open_with(state, &config);

    make_a_mess(pair);
    struct child *watcher = child_fork(watch_for_empty, pair->plain);
    child_wait_line(watcher, "watching");
    die(pair);
    run_until(pair->ours, pair->plain->entry->state == PLAIN_EMPTY);
    assert_status(child_wait(watcher), 0);
}

static void a_borrowed_payload_outlives_its_sender(void **state) {
    struct pair *pair = pair_open(state);
    struct plain_bytes arguments;

    plain_request(pair->plain, 1, METHOD_HOLD, plain_pattern(1, 200));
    cluster_request *request = ours_take_request(pair->ours);
    arguments.data = cluster_request_arguments(request, &arguments.size);
    die(pair);
    run_until(pair->ours, pair->ours->disconnects == 1);

    /* A newcomer fills all the slots that it can get. */
    struct pair *next = pair_admit(pair->ours, ROLE_WALK_IN_GUEST);
    for (uint32_t i = 0; i < small_config.slots; i++)
        plain_describe(next->plain, (struct plain_message){.payload = plain_pattern(2, 250)});
    assert_bytes_equal(arguments, plain_pattern(1, 200));

    assert_true(cluster_request_cancelled(request));
    cluster_request_reply(request, NULL, 0);
    run_until(pair->ours, pair->plain->entry->state == PLAIN_EMPTY);
    assert_int_equal(plain_ring_count(&next->plain->in), 0);
}

static void a_stalled_guest_holds_only_its_share_of_the_hosts_pool(void **state) {
    struct pair *stalled = pair_open(state);
    struct pair *lively = pair_admit(stalled->ours, ROLE_WALK_IN_GUEST);
    struct plain_bytes value = plain_pattern(1, 100);
    int r;

    do
        r = cluster_call_send(ours_prepare(stalled->peer, METHOD_ECHO), value.data, value.size, 0);
    while (r >= 0);
    assert_error(r, -EAGAIN);
    assert_true(plain_ring_count(&stalled->plain->in) < small_config.slots);

    for (uint32_t i = 0; i < 2 * small_config.slots; i++) {
        plain_request(lively->plain, i, METHOD_ECHO, value);
        plain_expect_reply(lively->plain, i, value);
    }
}

static void a_recovery_leaves_other_guests_slots_alone(void **state) {
    struct pair *dying = pair_open(state);
    struct pair *living = pair_admit(dying->ours, ROLE_WALK_IN_GUEST);
    cluster_call *call = ours_call(living->peer, METHOD_ECHO, plain_pattern(1, 100));

    ours_call(dying->peer, METHOD_ECHO, plain_pattern(2, 100));
    die(dying);
    run_until(dying->ours, dying->plain->entry->state == PLAIN_EMPTY);
    assert_int_equal(plain_pool_count_free(&living->plain->in_pool), small_config.slots - 1);
    plain_echo(living->plain);
    ours_expect(call, 0, plain_pattern(1, 100));
}

#define TEST_IN_SHARED_FILE(function)            \
    TEST_VARIANT(function, "guest", ROLE_GUEST), \
        TEST_VARIANT(function, "walk-in guest", ROLE_WALK_IN_GUEST)

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_IN_SHARED_FILE(a_dead_guests_rings_slots_and_streams_serve_the_next),
        TEST_VARIANT(a_guest_that_said_goodbye_may_drain_before_its_entry_is_recovered,
                     "walk-in guest", ROLE_WALK_IN_GUEST),
        TEST_IN_SHARED_FILE(empty_is_published_last),
        TEST_IN_SHARED_FILE(a_borrowed_payload_outlives_its_sender),
        TEST_IN_SHARED_FILE(a_stalled_guest_holds_only_its_share_of_the_hosts_pool),
        TEST_IN_SHARED_FILE(a_recovery_leaves_other_guests_slots_alone),
    };

    return RUN_TESTS(tests);
}
