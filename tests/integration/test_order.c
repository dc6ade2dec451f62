/* In which order members start, stop and restart, by themselves and on an operator's command. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "base/macros.h"
#include "supervision_fixture.h"

#define SLOW "0.1"

static void members_start_when_those_before_are_ready_and_stop_in_reverse(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {c: {%s, after: [b]}, b: {%s, after: [a]}, a: {%s}}",
                 traced("0", SLOW), traced("0.05", "0.05"), traced(SLOW, "0"));
    expect_trace("+a +b +c ");

    ctl_json("restart", "m");
    expect_trace("-c -b -a +a +b +c ");
    assert_status(daemon_stop(SIGTERM), 0);
    expect_trace("-c -b -a ");
}

static void a_member_is_ready_by_joining_while_the_gate_is_still_closed(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {host: {%s}, a: {%s, after: [host]}, b: {%s, after: [a]}}\n"
                   "channels: [{host: a, guest: b}]",
                   OURSELVES, WARD("serve"), WARD("serve"));

    assert_string_equal(text_at(member_status("m", "a"), "waits_for"), "host");
    assert_string_equal(text_at(member_status("m", "b"), "waits_for"), "a");
    assert_int_equal(member_pid("m", "a"), 0);

    membership_join(membership_loop(), "m", "host");
    await_state("m", "active");
}

static void the_real_systemd_notify_makes_a_member_ready(void **state) {
    if (!test_exists("/usr/bin/systemd-notify"))
        test_skip("skipped: systemd-notify is not installed");

    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {%s, ready: notify}}",
                 script("a", "systemd-notify --ready; echo $? >draft; mv draft status; sleep 600"));
    wait_until(test_exists(test_path("status")));
    assert_string_equal(test_read_file(test_path("status"), NULL), "0\n");
}

static void a_member_in_a_sandbox_can_say_that_it_is_ready(void **state) {
    daemon_start(NULL);
    struct outcome outcome =
        ctl("create", "--wait",
            manifest_write("name: m\nmembers: {a: {%s, ready: notify, sandbox: {}}}",
                           WARD("say, READY=1")));

    if (outcome.status != 0 && strstr(outcome.err, "Landlock"))
        test_skip("skipped: %s", outcome.err);
    assert_string_equal(text_at(only_event("join"), "role"), "a");
}

static void only_a_members_own_user_can_say_that_it_is_ready(void **state) {
    skip_unless_root("start a member as another user");
    char *ward = shared_program("ward");

    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {" SLEEPER ", ready: notify, user: '%d'}}", TEST_UID);
    char *environment = test_format("/proc/%d/environ", member_pid("m", "a"));
    char *variable;

    wait_until(*(variable = test_run(ARGV("grep", "-z", "^NOTIFY_SOCKET=", environment)).out));
    char *const *say = ARGV("env", variable, ward, "say", "READY=1");
    assert_status(child_wait(child_start_as(TEST_OTHER_UID, say)), 0);
    assert_string_equal(lifecycle_of("a"), "starting");

    assert_status(child_wait(child_start_as(TEST_UID, say)), 0);
    await_lifecycle("a", "running");
}

static void a_member_that_is_never_ready_is_named_by_the_timeout(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {slow: {" SLEEPER ", ready: notify, ready_timeout: 50ms},"
                   " b: {" SLEEPER ", after: [slow]}}");
    assert_contains(revoke_reason(), "timed out waiting for slow");
    assert_int_equal(number_at(member_status("m", "b"), "incarnation"), 0);
}

static void a_start_that_is_not_ready_in_time_counts_as_a_failure(void **state) {
    daemon_start(NULL);
    cluster_form(
        "name: m\nmembers: {b: {" SLEEPER "}, a: {" SLEEPER ", required: false,"
        " ready: join, ready_timeout: 20ms, restart: {max_restarts: 1, backoff_base: 1ms}}}");
    assert_int_equal(number_at(await_lifecycle("a", "failed"), "restarts"), 1);
    assert_contains(text_at(only_event("failure"), "reason"), "a was not ready within 20ms");
}

static void nobody_waits_for_ever_behind_an_optional_member_that_keeps_failing(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {b: {" SLEEPER ", after: [a], ready_timeout: 50ms},"
                   " a: {exec: ['false'], required: false, ready: notify,"
                   " restart: {backoff_base: 1h}}}");
    assert_contains(revoke_reason(), "timed out waiting for b");
}

static void form_three(const char *strategy) {
    daemon_start(NULL);
    cluster_form("name: m\nstrategy: %s\nmembers:\n"
                 "  c: {%s, after: [b], " AT_ONCE "}\n"
                 "  a: {%s, restart: {max_restarts: 0}}\n"
                 "  b: {%s, after: [a], " AT_ONCE "}",
                 strategy, traced("0", SLOW), traced("0", "0"), traced("0", "0"));
    expect_trace("+a +b +c ");
}

static void one_for_one_restarts_only_the_member_that_crashed(void **state) {
    form_three("one_for_one");
    crash_and_await_restart("b", SIGKILL);
    ctl_json("start", "m");
    expect_trace("+b ");
}

static void one_for_all_restarts_everybody_and_charges_only_the_culprit(void **state) {
    form_three("one_for_all");
    crash("b", SIGKILL);
    expect_trace("-c -a +a +b +c ");
    assert_int_equal(restarts_of("a"), 1);
    assert_string_equal(text_at(only_event("tombstone"), "role"), "b");
}

static void rest_for_one_restarts_those_that_start_later(void **state) {
    form_three("rest_for_one");
    crash("b", SIGKILL);
    expect_trace("-c +b +c ");
    crash("c", SIGKILL);
    expect_trace("+c ");
    assert_int_equal(restarts_of("a"), 0);
}

static void a_strategy_leaves_at_rest_what_is_stopped_or_never_restarts(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nstrategy: one_for_all\nmembers: {a: {" SLEEPER ", " AT_ONCE "},"
                 " once: {" SLEEPER ", " NEVER "}, held: {" SLEEPER "}}");
    ctl_json("stop", "m", "held");
    crash_and_await_restart("a", SIGKILL);

    assert_string_equal(lifecycle_of("once"), "stopped");
    assert_string_equal(lifecycle_of("held"), "stopped");
    assert_string_equal(cluster_state("m"), "active");
}

static void a_member_that_ignores_sigterm_is_killed_and_that_is_no_failure(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {%s, ready: notify, stop_timeout: 50ms,"
                 " restart: {policy: always}}}",
                 script("a", test_format("trap '' TERM; %s say READY=1; exec sleep 600",
                                         test_program("ward"))));
    pid_t pid = member_pid("m", "a");

    assert_string_equal(assert_status(ctl("stop", "m"), 0).out, "a is stopped.\n");
    assert_false(process_is_alive(pid));
    assert_contains(text_at(only_event("exit"), "reason"), "signal 9");
    assert_int_equal(json_array_size(events_of_kind("tombstone")), 0);

    assert_string_equal(cluster_state("m"), "active");
    assert_contains(assert_status(ctl("start", "m"), 0).out, "a is running, as pid ");
}

static void commands_cut_a_backoff_short_and_leave_a_failure_to_reset(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {b: {" SLEEPER "}, outside: {%s, required: false},"
                 " a: {" SLEEPER ", required: false, restart: {max_restarts: 2, backoff_base: 1h,"
                 " window: 1d}}}",
                 OURSELVES);
    pid_t pid = member_pid("m", "b");

    crash("a", SIGKILL);
    assert_string_equal(lifecycle_of("a"), "backoff");
    ctl_json("start", "m");
    crash("a", SIGKILL);
    ctl_json("stop", "m", "a");
    assert_string_equal(lifecycle_of("a"), "stopped");
    ctl_json("restart", "m", "a");
    crash("a", SIGKILL);

    ctl_json("stop", "m", "a");
    assert_contains(ctl_fails("start", "m", "a"), "clusterctl reset m");
    assert_string_equal(lifecycle_of("a"), "failed");
    assert_contains(ctl_fails("stop", "m", "outside"), "joins m from outside");
    assert_int_equal(member_pid("m", "b"), pid);

    ctl_json("revoke", "m");
    ctl_json("stop", "m");
    assert_false(process_is_alive(pid));

    size_t restarts = json_array_size(events_of_kind("restart"));
    assert_contains(ctl_fails("restart", "m", "b"), "was revoked");
    assert_contains(ctl_fails("restart", "m"), "was revoked");
    assert_int_equal(json_array_size(events_of_kind("restart")), restarts);
}

static void start_fails_with_the_reason_if_the_member_does_not_come_up(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {b: {" SLEEPER "}, a: {exec: ['false'], ready: notify,"
                 " required: false, restart: {backoff_base: 1h}}}");
    assert_contains(ctl_fails("restart", "m", "a"), "a exited with status 1");
}

/* A second process in one role finds the lock taken, and says so. */
static void commands_and_crashes_at_once_never_run_a_role_twice(void **state) {
    static const char *const commands[] = {"start", "stop", "restart"};
    static const char *const roles[] = {"a", "b", NULL};
    char *exec = script("lock", "exec 9>$CLUSTER_ROLE; flock -n 9; [ $? = 1 ] && : >twice\n"
                                "exec sleep 600");
    const char *restart = "restart: {max_restarts: 1000, backoff_base: 0}";
    struct child *children[8];
    unsigned seed = 1;

    daemon_start(NULL);
    cluster_form("name: m\nstrategy: one_for_all\nmembers: {a: {%s, %s}, b: {%s, %s, after: [a]}}",
                 exec, restart, exec, restart);

    for (int round = 0; round < 6; round++) {
        pid_t victim = member_pid("m", roles[round % 2]);

        assert_true(victim > 0);
        assert_syscall(kill(victim, SIGKILL));
        for (size_t i = 0; i < ARRAY_SIZE(children); i++) {
            const char *command = commands[rand_r(&seed) % 3];

            children[i] = child_start(
                ARGV(test_program("clusterctl"), command, "m", roles[rand_r(&seed) % 3]));
        }
        for (size_t i = 0; i < ARRAY_SIZE(children); i++)
            assert_in_range(child_wait(children[i]).status, 0, 1);

        ctl_json("start", "m");
        assert_string_equal(lifecycle_of("a"), "running");
        assert_string_equal(lifecycle_of("b"), "running");
    }
    assert_false(test_exists(test_path("twice")));
}

static void a_crash_while_waiting_to_be_swept_follows_the_policy(void **state) {
    char *slow = script("slow", test_format("trap ': >stopping' TERM; %s say READY=1\n"
                                            "until [ -e done ]; do sleep 0.05 & wait; done",
                                            test_program("ward")));

    daemon_start(NULL);
    cluster_form("name: m\nstrategy: one_for_all\nmembers: {a: {" SLEEPER
                 ", restart: {backoff_base: 30s}},"
                 " b: {" SLEEPER ", " AT_ONCE "},"
                 " c: {%s, ready: notify, stop_timeout: 60s}}",
                 slow);
    crash("b", SIGKILL);
    wait_until(test_exists(test_path("stopping")));

    /* The sweep waits for c, so a has not been told to stop. */
    crash("a", SIGKILL);
    assert_string_equal(lifecycle_of("a"), "backoff");
    test_write_text(test_path("done"), "");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(members_start_when_those_before_are_ready_and_stop_in_reverse),
        TEST(a_member_is_ready_by_joining_while_the_gate_is_still_closed),
        TEST(the_real_systemd_notify_makes_a_member_ready),
        TEST(a_member_in_a_sandbox_can_say_that_it_is_ready),
        TEST(only_a_members_own_user_can_say_that_it_is_ready),
        TEST(a_member_that_is_never_ready_is_named_by_the_timeout),
        TEST(a_start_that_is_not_ready_in_time_counts_as_a_failure),
        TEST(nobody_waits_for_ever_behind_an_optional_member_that_keeps_failing),
        TEST(one_for_one_restarts_only_the_member_that_crashed),
        TEST(one_for_all_restarts_everybody_and_charges_only_the_culprit),
        TEST(rest_for_one_restarts_those_that_start_later),
        TEST(a_strategy_leaves_at_rest_what_is_stopped_or_never_restarts),
        TEST(a_member_that_ignores_sigterm_is_killed_and_that_is_no_failure),
        TEST(commands_cut_a_backoff_short_and_leave_a_failure_to_reset),
        TEST(start_fails_with_the_reason_if_the_member_does_not_come_up),
        TEST(commands_and_crashes_at_once_never_run_a_role_twice),
        TEST(a_crash_while_waiting_to_be_swept_follows_the_policy),
    };

    return RUN_TESTS(tests);
}
