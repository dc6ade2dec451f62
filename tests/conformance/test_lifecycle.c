/* How a connection with a plain peer begins and ends: attaching, goodbye, death and recovery. */
#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "conformance/pair.h"

static void a_ticket_names_a_reserved_entry(void **state) {
    struct ours *ours = ours_new();

    ours_host(ours, &small_config, true);
    struct plain_segment *segment = segment_file_map(ours->path);
    struct ticket *ticket = ours_spawn(ours);
    int type;
    socklen_t size = sizeof(type);

    assert_int_equal(ticket->peer_id, 1);
    assert_int_equal(segment->entries[0].state, PLAIN_RESERVED);
    assert_int_equal(segment->entries[0].epoch, 1);
    assert_syscall(getsockopt(ticket->doorbell, SOL_SOCKET, SO_TYPE, &type, &size));
    assert_int_equal(type, SOCK_STREAM);
    assert_error(cluster_peer_wait(ticket->peer, 0), -EAGAIN);
    assert_int_equal(pair_admit(ours, ROLE_WALK_IN_GUEST)->plain->id, 2);
}

static void a_failed_spawn_gives_its_entry_back(void **state) {
    struct ours *ours = ours_new();

    ours_host(ours, &small_config, true);
    struct plain_entry *entry = segment_file_map(ours->path)->entries;
    assert_error(cluster_hub_spawn(ours->hub, ARGV(test_path("missing")), NULL, NULL), -ENOENT);
    assert_int_equal(entry->state, PLAIN_EMPTY);

    assert_ok(cluster_hub_spawn(ours->hub, ARGV("false"), NULL, NULL));
    run_until(ours, ours->disconnects == 1 && entry->state == PLAIN_EMPTY);
    assert_int_equal(ours->connects, 0);
}

/* The host counts for a guest with a ticket, and a walk-in for itself. */
static void attaching_raises_the_epoch_once(void **state) {
    struct pair *pair = pair_open(state);

    pair_sync(pair);
    assert_int_equal(pair->plain->entry->state, PLAIN_ATTACHED);
    assert_int_equal(pair->plain->entry->epoch, 1);
}

static void a_ticket_works_only_on_a_reserved_entry(void **state) {
    struct ours *ours = ours_new();
    struct plain_peer *host = plain_host(segment_file_create(ours->path, &small_config), 1);
    int doorbell = plain_reserve(host);

    host->entry->state = PLAIN_EMPTY;
    assert_error(ours_attach(ours, ours->path, 1, dup(doorbell)), -ESTALE);
    assert_int_equal(host->entry->state, PLAIN_EMPTY);
    assert_error(ours_attach(ours, ours->path, small_config.max_guests + 1, doorbell), -EINVAL);
}

/* A walk-in does so a moment after attaching, and some guests with a ticket do it too. */
static void a_guest_may_raise_the_epoch_after_we_saw_it_attach(void **state) {
    struct ours *ours = ours_new();

    ours_host(ours, &small_config, true);
    struct pair *ticketed = pair_admit(ours, ROLE_GUEST);
    struct plain_entry *walk_in = &ticketed->plain->segment->entries[1];

    walk_in->state = PLAIN_ATTACHED;
    run_until(ours, ours->connects == 2);
    walk_in->epoch++;
    ticketed->plain->entry->epoch++;
    pair_sync(ticketed);
    ours_settle(ours);
    assert_int_equal(ours->disconnects, 0);
}

static void an_unexpected_epoch_is_a_crash(void **state) {
    struct pair *pair = pair_open(state);
    cluster_call *call = ours_call(pair->peer, METHOD_HOLD, NOTHING);

    pair->plain->entry->epoch += 2;
    pair_expect_end(pair, -ECONNRESET);
    ours_expect(call, -ECONNRESET, NOTHING);
}

static void a_peers_goodbye_fails_calls_and_streams_with_its_reason(void **state) {
    struct pair *pair = pair_open(state);
    struct opened opened = pair_open_stream(pair, CLUSTER_STREAM_SEND);

    plain_say_goodbye(pair->plain, "time for bed");
    assert_contains(pair_expect_end(pair, -ESHUTDOWN), "time for bed");
    ours_expect(opened.call, -ESHUTDOWN, NOTHING);
    assert_error(cluster_stream_send(opened.stream, "x", 1, 0), -ESHUTDOWN);
    run_until(pair->ours, pair->ours->disconnects == 1);
}

static void a_reason_is_made_printable(void **state) {
    struct pair *pair = pair_open(state);

    plain_say_goodbye(pair->plain, "one\n\033[2Jtwo");
    const char *reason = pair_expect_end(pair, -ESHUTDOWN);
    assert_contains(reason, "two");
    assert_null(strpbrk(reason, "\n\033"));
}

static void what_a_peer_sent_before_leaving_is_delivered(void **state) {
    struct pair *pair = pair_open(state);
    cluster_call *call = ours_call(pair->peer, METHOD_ECHO, plain_pattern(1, 100));
    cluster_stream *stream = pair_accept_stream(pair, 1, METHOD_RECEIVE);

    plain_send_value(pair->plain, cluster_stream_id(stream), plain_pattern(2, 100));
    plain_echo(pair->plain);
    plain_say_goodbye(pair->plain, NULL);
    pair_expect_end(pair, -ESHUTDOWN);
    ours_expect(call, 0, plain_pattern(1, 100));
    ours_expect_value(stream, plain_pattern(2, 100));
}

static void our_goodbye_carries_its_reason(void **state) {
    const char *reason = "a reason too long to travel inline, so it takes a slot";
    struct pair *pair = pair_open(state);
    const char *rule = pair->plain->is_host ? "shm.goodbye.guest" : "shm.goodbye.host";

    cluster_peer_close(pair->peer, reason);
    assert_bytes_equal(plain_receive(pair->plain, PLAIN_GOODBYE).payload,
                       plain_string(test_format("%s: %s", rule, reason)));
    assert_int_equal(pair->plain->entry->state, PLAIN_LEAVING);
}

static void a_guest_detaches_when_its_host_says_goodbye(void **state) {
    struct pair *pair = pair_open(state);

    plain_say_goodbye(pair->plain, NULL);
    assert_ok(cluster_loop_run(pair->ours->loop));
    assert_int_equal(pair->plain->entry->state, PLAIN_LEAVING);
}

static void a_host_sets_its_goodbye_flag_and_removes_the_file(void **state) {
    struct pair *pair = pair_open(state);

    assert_int_equal(pair->plain->segment->header->host_goodbye, 0);
    cluster_hub_free(pair->ours->hub);
    pair->ours->hub = NULL;
    run_until(pair->ours, pair->plain->segment->header->host_goodbye != 0);
    assert_false(test_exists(pair->ours->path));
    assert_false(test_exists(test_path("hub.sock")));
}

static void a_closed_doorbell_is_a_death(void **state) {
    struct pair *pair = pair_open(state);
    cluster_call *call = ours_call(pair->peer, METHOD_HOLD, NOTHING);

    plain_hang_up(pair->plain);
    ours_expect(call, -ECONNRESET, NOTHING);
    run_until(pair->ours, pair->ours->disconnects == 1);
}

/* The test still holds the guest's doorbell, as a child of that guest might. */
static void a_death_shows_by_pidfd_while_the_doorbell_stays_open(void **state) {
    struct pair *pair = pair_open(state);

    assert_syscall(kill(cluster_peer_pid(pair->peer), SIGKILL));
    pair_expect_end(pair, -ECONNRESET);
}

static void no_other_process_holds_a_guests_doorbell(void **state) {
    struct ours *ours = ours_new();

    ours_host(ours, &small_config, true);
    struct pair *first = pair_admit(ours, ROLE_GUEST);
    struct pair *second = pair_admit(ours, ROLE_GUEST);
    child_start(ARGV("sleep", "60"));

    plain_hang_up(first->plain);
    pair_expect_end(first, -ECONNRESET);
    pair_sync(second);
}

static size_t drain_doorbell(int doorbell) {
    char bytes[4096];
    size_t total = 0;

    for (ssize_t size; (size = recv(doorbell, bytes, sizeof(bytes), MSG_DONTWAIT)) > 0;)
        total += (size_t)size;
    return total;
}

static void a_full_doorbell_neither_blocks_nor_looks_like_death(void **state) {
    const uint32_t calls = 2000;
    struct pair *pair = pair_open(state);

    for (uint32_t i = 0; i < calls; i++)
        pair_sync(pair);
    assert_in_range(drain_doorbell(pair->plain->doorbell), 1, calls - 1);
    pair_sync(pair);
    assert_true(drain_doorbell(pair->plain->doorbell) > 0);
}

static void ringing_a_closed_doorbell_raises_no_signal(void **state) {
    struct pair *pair = pair_open(state);

    signal(SIGPIPE, SIG_DFL);
    plain_hang_up(pair->plain);
    cluster_call_send(ours_prepare(pair->peer, METHOD_HOLD), NULL, 0, 0);
    pair_expect_end(pair, -ECONNRESET);
}

static void a_guest_lives_by_its_heartbeat(void **state) {
    struct plain_config config = small_config;

    config.heartbeat_ns = 100 * CLUSTER_MSEC;
    struct pair *pair = pair_open_with(state, &config);
    uint64_t last = 0;

    assert_int_equal(pair->plain->segment->config.heartbeat_ns, config.heartbeat_ns);

    /* Each beat comes just before our loop runs, however long this thread is kept waiting. */
    for (uint64_t end = clock_deadline(3 * config.heartbeat_ns); !test_has_passed(end);) {
        plain_beat(pair->plain);
        last = pair->plain->entry->last_heartbeat;
        ours_step(pair->ours);
    }

    assert_contains(pair_expect_end(pair, -ECONNRESET), "heartbeat");
    assert_true(clock_now_ns() - last > 2 * config.heartbeat_ns);
}

static void we_beat_with_the_monotonic_clock(void **state) {
    struct plain_config config = small_config;

    config.heartbeat_ns = 10 * CLUSTER_MSEC;
    struct pair *pair = pair_open_with(state, &config);

    for (unsigned beat = 0; beat < 3; beat++) {
        uint64_t before = clock_now_ns();

        run_until(pair->ours, pair->plain->entry->last_heartbeat >= before);
        assert_true(pair->plain->entry->last_heartbeat <= clock_now_ns());
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_ticket_names_a_reserved_entry),
        TEST(a_failed_spawn_gives_its_entry_back),
        TEST_EVERY_ROLE(attaching_raises_the_epoch_once),
        TEST(a_ticket_works_only_on_a_reserved_entry),
        TEST(a_guest_may_raise_the_epoch_after_we_saw_it_attach),
        TEST_EVERY_ROLE(an_unexpected_epoch_is_a_crash),
        TEST_EVERY_ROLE(a_peers_goodbye_fails_calls_and_streams_with_its_reason),
        TEST_BOTH_SIDES(a_reason_is_made_printable),
        TEST_EVERY_ROLE(what_a_peer_sent_before_leaving_is_delivered),
        TEST_EVERY_ROLE(our_goodbye_carries_its_reason),
        TEST_EVERY_HOST(a_guest_detaches_when_its_host_says_goodbye),
        TEST_EVERY_GUEST(a_host_sets_its_goodbye_flag_and_removes_the_file),
        TEST_BOTH_SIDES(a_closed_doorbell_is_a_death),
        TEST_VARIANT(a_death_shows_by_pidfd_while_the_doorbell_stays_open, "guest", ROLE_GUEST),
        TEST(no_other_process_holds_a_guests_doorbell),
        TEST_BOTH_SIDES(a_full_doorbell_neither_blocks_nor_looks_like_death),
        TEST_BOTH_SIDES(ringing_a_closed_doorbell_raises_no_signal),
        TEST_EVERY_GUEST(a_guest_lives_by_its_heartbeat),
        TEST_EVERY_HOST(we_beat_with_the_monotonic_clock),
    };

    return RUN_TESTS(tests);
}
