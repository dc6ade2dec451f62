/* The example programs, run as their users would. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/macros.h"
#include "support/daemon.h"

#define echo_host(...) test_run(ARGV(test_program("echo-host"), __VA_ARGS__))

static unsigned long count_after(const char *line, const char *key) {
    assert_contains(line, key);
    return strtoul(strstr(line, key) + strlen(key), NULL, 10);
}

static void the_minimal_host_calls_its_plugin(void **state) {
    struct outcome outcome =
        test_run(ARGV(test_program("minimal-host"), test_program("echo-plugin")));

    assert_string_equal(assert_status(outcome, 0).out, "hello\n");
}

static void sd_event_drives_a_hub(void **state) {
    char *host = test_program("sd-event-host");

    assert_string_equal(assert_status(test_run(ARGV(host, test_program("echo-plugin"))), 0).out,
                        "the plugin answered 1\nthe plugin answered 2\nthe plugin answered 3\n");
    assert_contains(assert_status(test_run(ARGV(host, "false")), 1).err, "exited with status 1");
}

static void shout_streams_more_than_its_credit_both_ways(void **state) {
    const char *script = "seq -f 'line %g of a text that is longer than a window' 200000 >\"$2\";"
                         "\"$1\" <\"$2\" | cksum; tr a-z A-Z <\"$2\" | cksum";
    struct outcome outcome =
        test_run(ARGV("sh", "-c", script, "sh", test_program("shout"), test_path("text")));
    char *sums = assert_status(outcome, 0).out;

    assert_string_equal(outcome.err, "");
    const char *ours = strsep(&sums, "\n");
    assert_string_equal(ours, strsep(&sums, "\n"));
}

static void echo_host_checks_a_spawned_guest(void **state) {
    char *plugin = test_program("echo-plugin");

    assert_contains(assert_status(echo_host("--calls", "1000", "--", plugin), 0).out,
                    "calls=1000 failed=0 wrong=0\n");
    assert_contains(assert_status(echo_host("--calls=3", "--size=16777216", "--hub-path",
                                            test_path("hub"), "--", plugin),
                                  0)
                        .out,
                    "calls=3 failed=0 wrong=0\n");
    assert_false(test_exists(test_path("hub")));
}

static void echo_host_fails_when_it_should(void **state) {
    char *plugin = test_program("echo-plugin");

    assert_contains(assert_status(echo_host("--", "true"), 1).err, "before it attached");
    assert_contains(assert_status(echo_host("--size=40000000", "--", plugin), 1).err,
                    "raise max_payload");
    assert_contains(assert_status(echo_host("--calls=many"), 2).err, "Usage");

    /* Method 1 of the hasher is no echo. */
    assert_contains(
        assert_status(echo_host("--calls=5", "--", test_program("hasher-plugin")), 1).out,
        "calls=0 failed=0 wrong=5\n");
}

static void echo_host_fails_when_its_guest_is_killed(void **state) {
    const char *script = "echo guest $$; exec \"$0\" \"$@\"";
    struct child *host = child_start(ARGV(test_program("echo-host"), "--calls=1000000000000", "--",
                                          "sh", "-c", script, test_program("echo-plugin")));
    pid_t guest = (pid_t)count_after(child_wait_line(host, "guest "), "guest ");

    wait_until(count_after(child_wait_line(host, "calls="), "calls=") > 0);
    assert_syscall(kill(guest, SIGKILL));
    assert_contains(assert_status(child_wait(host), 1).err, "killed by signal 9");
}

static void echo_plugin_walks_in_and_leaves_with_the_host(void **state) {
    char *path = test_format("--hub-path=%s", test_path("hub"));
    struct child *host = child_start(ARGV(test_program("echo-host"), "--calls=100", path));

    child_wait_line(host, "calls=0");
    assert_status(test_run(ARGV(test_program("echo-plugin"), path)), 0);
    assert_contains(assert_status(child_wait(host), 0).out, "calls=100 failed=0 wrong=0\n");
}

static void echo_host_carries_on_across_a_restart_until_revoked(void **state) {
    daemon_start(NULL);
    cluster_create("name: echo\n"
                   "quiesce_timeout: 20s\n"
                   "members:\n"
                   "  host: {principal: {uid: %d}}\n"
                   "  plugin: {exec: [%s]}\n"
                   "channels: [{host: host, guest: plugin}]\n",
                   (int)geteuid(), test_program("echo-plugin"));
    struct child *host = child_start(
        ARGV(test_program("clusterctl"), "join", "echo", "host", "--", test_program("echo-host")));

    wait_until(count_after(child_wait_line(host, "calls="), "calls=") > 0);
    assert_syscall(kill(member_pid("echo", "plugin"), SIGKILL));
    unsigned long before = count_after(child_wait_line(host, "failed=1"), "calls=");
    wait_until(count_after(child_wait_line(host, "calls="), "calls=") > before);

    json_t *revoked = ctl_json("revoke", "echo");
    assert_string_equal(dump_at(revoked, "proven"), "true");
    assert_string_equal(dump_at(revoked, "killed"), "[]");
    assert_status(child_wait(host), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(the_minimal_host_calls_its_plugin),
        TEST(sd_event_drives_a_hub),
        TEST(shout_streams_more_than_its_credit_both_ways),
        TEST(echo_host_checks_a_spawned_guest),
        TEST(echo_host_fails_when_it_should),
        TEST(echo_host_fails_when_its_guest_is_killed),
        TEST(echo_plugin_walks_in_and_leaves_with_the_host),
        TEST(echo_host_carries_on_across_a_restart_until_revoked),
    };

    return RUN_TESTS(tests);
}
