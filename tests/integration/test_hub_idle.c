/* What an idle hub costs in wakeups and in memory. */
#include "hub_fixture.h"

#define IDLE_RESIDENT_MAX (128 * KIB)

static void an_idle_channel_keeps_under_128_kib(void **state) {
    cluster_peer *peer = guest_start(NULL);
    cluster_call *calls[600];

    assert_in_range(segments_resident(), 1, IDLE_RESIDENT_MAX - 1);

    /* Every descriptor, every fixed slot and several size classes get used. */
    for (size_t i = 0; i < ARRAY_SIZE(calls); i++) {
        assert_ok(cluster_call_new(peer, GUEST_ECHO, &calls[i]));
        assert_ok(cluster_call_send(calls[i], pattern_new(4096, 0), 4096, TEST_TIMEOUT_NS));
    }
    for (size_t i = 0; i < ARRAY_SIZE(calls); i++) {
        assert_ok(cluster_call_wait(calls[i], TEST_TIMEOUT_NS));
        cluster_call_free(calls[i]);
    }
    assert_echoes(peer, 16 * MIB);

    wait_until(cluster_loop_wait(cluster_peer_loop(peer), 100 * CLUSTER_MSEC) == -ETIMEDOUT &&
               segments_resident() < IDLE_RESIDENT_MAX);
    assert_echoes(peer, 16 * MIB);
}

static void memory_is_touched_only_when_used(void **state) {
    cluster_peer *peer = guest_start(NULL);
    cluster_call *call = call_new(peer, GUEST_ECHO);
    void *loan;

    assert_ok(cluster_call_loan(call, 32 * MIB, 0, &loan));
    assert_in_range(segments_resident(), 1, IDLE_RESIDENT_MAX - 1);
    memset(loan, 1, MIB);
    assert_in_range(segments_resident(), MIB, MIB + IDLE_RESIDENT_MAX);
}

/* A whole wait in which the host woke only for its own timeout, and no guest woke at all. */
static bool all_stay_asleep(cluster_loop *loop, cluster_peer *const peers[], size_t count) {
    long *before = test_alloc(count * sizeof(*before));

    for (size_t i = 0; i < count; i++)
        before[i] = test_count_sleeps(cluster_peer_pid(peers[i]));

    bool asleep = cluster_loop_wait(loop, 300 * CLUSTER_MSEC) == -ETIMEDOUT;
    for (size_t i = 0; i < count; i++)
        asleep &= before[i] >= 0 && test_count_sleeps(cluster_peer_pid(peers[i])) == before[i];
    return asleep;
}

static void idle_channels_cause_no_wakeups(void **state) {
    struct host *host = host_start(NULL);
    cluster_peer *peers[20];

    for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
        peers[i] = host_spawn(host, NULL);
    for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
        assert_echoes(peers[i], 100);
    wait_until(all_stay_asleep(host->loop, peers, ARRAY_SIZE(peers)));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(an_idle_channel_keeps_under_128_kib),
        TEST(memory_is_touched_only_when_used),
        TEST(idle_channels_cause_no_wakeups),
    };

    return RUN_TESTS(tests);
}
