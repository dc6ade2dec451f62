/* Adoption under a real systemd, which keeps the descriptors, and in a pid namespace of our own. */
#include <signal.h>
#include <string.h>

#include "adoption_fixture.h"
#include "support/systemd.h"

#define IN_A_MOMENT "RestartSec=0\n"

static void await_stored(const char *count) {
    wait_until(same_text(service_property("NFileDescriptorStore"), count));
}

static void the_store_carries_members_across_a_kill_and_an_upgrade(void **state) {
    systemd_start(IN_A_MOMENT);
    form_pair(PATIENT, PUPPET(""), test_format("%s, " BOXED ", " AT_ONCE, PUPPET("")));
    char *before = snapshot();

    /* A pidfd and a page for each member, and the channel's segment and doorbell. */
    await_stored("7");
    pid_t pid = service_replace(SIGKILL);
    assert_string_equal(snapshot(), before);
    assert_int_equal(number_at(ctl_json("daemon-reexec"), "pid"), pid);
    wait_until(same_text(service_property("ActiveState"), "active"));
    assert_string_equal(snapshot(), before);
    assert_null(strstr(daemon_output(), " lost "));

    crash_and_await_restart("b", SIGKILL);
    daemon_await_output("a connected b", 2);
    await_stored("7");
    expect_proven_revoke("[]");
    await_stored("0");
}

static void calls_budgets_quarantines_and_a_revoke_under_way_outlast_a_kill(void **state) {
    systemd_start(IN_A_MOMENT);
    cluster_form("name: m\nquiesce_timeout: 1h\nmembers:\n"
                 "  a: {exec: [%1$s]}\n"
                 "  b: {exec: [%2$s]}\n"
                 "  c: {%3$s}\n"
                 "  d: {%3$s}\n"
                 "  spent: {" SLEEPER ", required: false,\n"
                 "          restart: {max_restarts: 1, window: 1h, backoff_base: 1ms}}\n"
                 "  locked: {exec: ['false'], required: false, " AT_ONCE ",\n"
                 "           quarantine: {threshold: 2}}\n"
                 "channels: [{host: a, guest: b}, {host: c, guest: d}]",
                 test_program("echo-host"), test_program("echo-plugin"), PUPPET(""));
    crash_and_await_restart("spent", SIGKILL);
    await_lifecycle("locked", "quarantined");
    daemon_await_output("d connected c", 1);
    await_more_calls();
    pid_t a = running_pid("a"), b = running_pid("b"), d = running_pid("d");

    freeze(d);
    child_start(ARGV(test_program("clusterctl"), "revoke", "m", "d"));
    daemon_await_output("c lost d", 1);
    service_replace(SIGKILL);

    assert_syscall(kill(d, SIGCONT));
    wait_until(json_array_size(events_of_kind("revoke")) > 0);
    assert_string_equal(dump_at(only_event("revoke"), "proven"), "true");
    assert_contains(await_more_calls(), " failed=0 wrong=0");
    assert_int_equal(running_pid("a"), a);
    assert_int_equal(running_pid("b"), b);
    assert_string_equal(lifecycle_of("locked"), "quarantined");
    crash("spent", SIGKILL);
    await_lifecycle("spent", "failed");
}

/* The daemon is stopped before it is killed, so that it sees nothing of this. */
static void the_store_tells_how_members_ended_and_keeps_their_channel(void **state) {
    char *puppet = test_format("%s, " AT_ONCE, PUPPET(""));

    systemd_start(IN_A_MOMENT);
    form_pair(PATIENT, puppet, puppet);
    pid_t a = running_pid("a"), b = running_pid("b");
    await_stored("7");

    freeze(service_pid());
    assert_syscall(kill(a, SIGABRT));
    assert_syscall(kill(b, SIGTERM));
    wait_until(!process_is_alive(a) && !process_is_alive(b));
    service_replace(SIGKILL);

    daemon_await_output("a connected b", 2);
    json_t *crashes = ctl_json("crashes", "m");
    assert_string_equal(text_at(json_array_get(crashes, 0), "kind"), "abort");
    assert_int_equal(number_at(json_array_get(crashes, 1), "signal"), SIGTERM);
    expect_proven_revoke("[]");
}

static void a_ready_that_is_said_in_the_gap_is_heard(void **state) {
    char *exec = script("a", test_format("until [ -e go ]; do sleep 0.01; done\n"
                                         "%s say READY=1; : >said; exec sleep 600",
                                         test_program("ward")));

    systemd_start(IN_A_MOMENT);
    cluster_create("name: m\nmembers: {a: {%s, ready: notify, ready_timeout: 10m}}", exec);
    await_stored("2");
    freeze(service_pid());
    test_write_text(test_path("go"), "");
    wait_until(test_exists(test_path("said")));

    service_replace(SIGKILL);
    await_state("m", "active");
}

static void a_stranger_with_a_members_number_is_left_alone(void **state) {
    skip_unless_isolated("choose a process's number");
    daemon_first(0);
    cluster_form("name: m\nmembers: {a: {" SLEEPER ", " AT_ONCE "}}");
    pid_t pid = running_pid("a");

    daemon_kill();
    kill_unseen(pid, SIGKILL);
    char *last =
        test_format("echo %d >/proc/sys/kernel/ns_last_pid; setsid sleep 600 & echo $!", pid - 1);
    assert_string_equal(test_run(ARGV("sh", "-c", last)).out, test_format("%d\n", pid));

    daemon_next();
    assert_int_not_equal(running_pid("a"), pid);
    ctl_json("revoke", "m");
    assert_status(daemon_stop(SIGTERM), 0);
    assert_true(process_is_alive(pid));
    kill_unseen(pid, SIGKILL);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(the_store_carries_members_across_a_kill_and_an_upgrade),
        TEST(calls_budgets_quarantines_and_a_revoke_under_way_outlast_a_kill),
        TEST(the_store_tells_how_members_ended_and_keeps_their_channel),
        TEST(a_ready_that_is_said_in_the_gap_is_heard),
        TEST(a_stranger_with_a_members_number_is_left_alone),
    };

    return RUN_ISOLATED_TESTS(tests);
}
