/* The user units, under a real `systemd --user`. */
#include <signal.h>
#include <string.h>

#include "machine.h"
#include "support/systemd.h"

#define SLEEPER "name: nap\nmembers: {sleeper: {exec: [sleep, '600']}}"

static void a_member_gets_a_cgroup_and_nothing_of_systemds(void **state) {
    size_t size;

    systemd_start(NULL);
    systemctl("start", "clusterd.service");
    cluster_form(SLEEPER);

    pid_t pid = member_pid("nap", "sleeper");
    assert_true(feature_is_in_use("cgroups"));
    assert_contains(test_read_file(test_format("/proc/%d/cgroup", pid), NULL),
                    "/clusterd.service/nap:sleeper:");

    const char *environment = test_read_file(test_format("/proc/%d/environ", pid), &size);
    assert_non_null(memmem(environment, size, "CLUSTER_ROLE=", strlen("CLUSTER_ROLE=")));
    for (char *const *name = ARGV("LISTEN_", "NOTIFY_SOCKET", "WATCHDOG_"); *name; name++)
        assert_null(memmem(environment, size, *name, strlen(*name)));
    wait_until(test_count_descriptors(pid) == 4);
}

static void a_killed_daemon_is_replaced_and_its_members_live(void **state) {
    systemd_start(NULL);
    systemctl("start", "clusterd.service");
    cluster_form(SLEEPER);

    pid_t pid = member_pid("nap", "sleeper");
    service_replace(SIGKILL);
    assert_true(process_is_alive(pid));
    assert_true(feature_is_in_use("cgroups"));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_member_gets_a_cgroup_and_nothing_of_systemds),
        TEST(a_killed_daemon_is_replaced_and_its_members_live),
    };

    return RUN_ISOLATED_TESTS(tests);
}
