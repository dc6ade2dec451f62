/* A cluster with nothing to do costs no processor time. */
#include <unistd.h>

#include "base/macros.h"
#include "support/membership.h"

/* Longer than any period that a careless timer is likely to have. */
#define QUIET_US 1100000

#define CHANNELS 100

static bool all_stay_asleep(const pid_t pids[], size_t count) {
    long *before = test_alloc(count * sizeof(*before));
    bool asleep = true;

    for (size_t i = 0; i < count; i++)
        asleep &= (before[i] = test_count_sleeps(pids[i])) >= 0;
    if (asleep)
        usleep(QUIET_US);
    for (size_t i = 0; i < count; i++)
        asleep &= test_count_sleeps(pids[i]) == before[i];
    return asleep;
}

static void assert_nobody_wakes(const struct daemon_options *options) {
    char *plugin = test_program("echo-plugin");

    daemon_start(options);
    cluster_create("name: quiet\n" PATIENT "members:\n"
                   "  host: {%s}\n"
                   "  called: {exec: [%s]}\n"
                   "  many: {exec: [%s], instances: 3}\n"
                   "channels: [{host: host, guest: called}, {host: called, guest: many}]\n",
                   OURSELVES, plugin, plugin);

    cluster_member *member = membership_join(membership_loop(), "quiet", "host");
    cluster_peer *called = membership_peer(member, "called");

    /* Each has just had an event. */
    for (int i = 0; i < CHANNELS; i++) {
        cluster_peer *peer;

        assert_ok(cluster_member_open_channel(member, called, &peer));
        assert_ok(call_echo(peer));
        cluster_peer_unref(peer);
    }

    pid_t pids[] = {daemon_pid(), member_pid("quiet", "called"), member_pid("quiet", "many")};
    wait_until(all_stay_asleep(pids, ARRAY_SIZE(pids)));
}

static void a_hundred_idle_channels_wake_neither_daemon_nor_members(void **state) {
    assert_nobody_wakes(NULL);
}

static void nor_do_they_without_io_uring(void **state) {
    assert_nobody_wakes(&(struct daemon_options){.no_io_uring = true});
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_hundred_idle_channels_wake_neither_daemon_nor_members),
        TEST(nor_do_they_without_io_uring),
    };

    return RUN_TESTS(tests);
}
