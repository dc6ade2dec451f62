/* A manifest that changes at an awkward moment: in a boot, a backoff, a revoke or a daemon's death.
 */
#include <signal.h>
#include <string.h>

#include "integration/amend_fixture.h"

static void a_forming_cluster_stops_waiting_for_what_is_removed(void **state) {
    start_serving();
    apply_m("members: {v: {principal: {uid: 1}, ready_timeout: 1h}, a: {%s}, b: {%s}}\n" A_TO_B,
            PUPPET(), PUPPET());
    pid_t a = (pid_t)number_at(await_member("m", "a", "state", "joined"), "pid");
    assert_string_equal(cluster_state("m"), "forming");

    apply_m("members: {a: {%s}, b: {%s}}\n" A_TO_B, PUPPET(), PUPPET());
    expect_amended();
    daemon_await_output("a connected b", 1);
    assert_int_equal(member_pid("m", "a"), a);
}

static void a_backoff_ends_with_a_new_program_and_a_stop_does_not(void **state) {
    static const char slow[] = "restart: {backoff_base: 1h, backoff_max: 1h, window: 24h}";

    start_serving();
    apply_m("members: {a: {exec: [sleep, '600'], %s}, b: " SLEEPER "}", slow);
    crash("a");
    ctl_json("stop", "m", "b");
    apply_m("members: {c: " SLEEPER ", a: {exec: [sleep, '600'], %s}, b: " SLEEPER "}", slow);
    assert_string_equal(text_at(member_status("m", "a"), "lifecycle"), "backoff");

    apply_m("members: {a: {exec: [sleep, '601'], %s}, b: {exec: [sleep, '601']}}", slow);
    assert_string_equal(text_at(member_status("m", "a"), "lifecycle"), "running");
    assert_int_equal(member_pid("m", "b"), 0);
}

static void a_revoke_under_way_ends_and_outlasts_its_roles_removal(void **state) {
    start_serving();
    apply_m(PATIENT "members: {a: {%s}, b: {%s}}\n" A_TO_B, PUPPET(), PUPPET("--hang"));
    daemon_await_output("connected", 2);
    pid_t b = member_pid("m", "b");
    struct child *revoke = child_start(ARGV(test_program("clusterctl"), "revoke", "m", "b"));
    daemon_await_output("a lost b", 1);

    apply_m(PATIENT "members: {c: " SLEEPER ", a: {%s}}", PUPPET());
    assert_false(process_is_alive(b));
    assert_status(child_wait(revoke), 0);
    apply_m(PATIENT "members: {a: {%s}}", PUPPET());
    apply_m(PATIENT "members: {a: {%s}, b: {%s}}\n" A_TO_B, PUPPET(), PUPPET());
    assert_string_equal(dump_at(member_status("m", "b"), "revoked"), "true");
    assert_int_equal(member_pid("m", "b"), 0);

    ctl_json("reset", "m", "b");
    daemon_await_output("a connected b", 2);
}

static void a_revoke_of_what_was_removed_outlasts_the_daemon_until_reset(void **state) {
    const char *alone = test_format("members: {a: {%s}, c: {%s}}", PUPPET(), PUPPET());
    const char *all =
        test_format("members: {a: {%1$s}, b: {%1$s, required: false}, c: {%1$s}, d: {%1$s}}\n"
                    "channels: [{host: a, guest: b}, {host: a, guest: c}, {host: d, guest: a}]",
                    PUPPET());

    start_serving();
    apply_m("%s", all);
    ctl_json("revoke", "m", "b");
    ctl_json("revoke", "m", "--channel", "a:c");
    ctl_json("revoke", "m", "--channel", "d:a");
    apply_m("%s", alone);

    /* Through the ledger twice, and then through the journal. */
    for (int *signal = (int[]){SIGTERM, SIGTERM, SIGKILL, 0}; *signal; signal++) {
        daemon_stop(*signal);
        state_daemon_start();
        await_state("m", "active");
    }
    assert_string_equal(roles_in_status(), "a c");

    apply_m("%s", all);
    await_member("m", "d", "state", "joined");
    assert_string_equal(dump_at(member_status("m", "b"), "revoked"), "true");
    assert_int_equal(member_pid("m", "b"), 0);
    assert_int_equal(count_channels("m"), 0);

    apply_m("%s", alone);
    ctl_json("reset", "m");
    assert_status(daemon_stop(SIGTERM), 0);
    state_daemon_start();
    apply_m("%s", all);
    wait_until(count_channels("m") == 3);
}

static void resetting_one_role_lifts_no_revoke_of_another_that_was_removed(void **state) {
    start_serving();
    apply_m("members: {a: " SLEEPER ", b: " SLEEPER "}");
    ctl_json("revoke", "m", "b");
    apply_m("members: {a: " SLEEPER "}");
    ctl_json("revoke", "m");
    assert_contains(ctl_fails("reset", "m", "a"), "would also lift a revoke on b");
}

static void a_role_that_comes_back_waits_for_its_last_process(void **state) {
    const char *deaf = test_format("%s, ready: join, stop_timeout: 1h", PUPPET("--deaf, --linger"));

    start_serving();
    apply_m("members: {w: " SLEEPER ", a: {%s}}", deaf);
    pid_t pid = member_pid("m", "a");

    deploy_m("members: {w: " SLEEPER "}");
    struct child *removal =
        child_start(ARGV(test_program("clusterctl"), "apply", STATE_DIR, DEPLOY));
    daemon_await_output("a ended", 1);
    daemon_stop(SIGKILL);
    child_wait(removal);
    state_daemon_start();
    assert_string_equal(roles_in_status(), "w");

    struct child *undoing = child_start(ARGV(test_program("clusterctl"), "rollback", STATE_DIR));
    wait_until(same_text(roles_in_status(), "w a"));
    assert_int_equal(member_pid("m", "a"), pid);
    assert_syscall(kill(pid, SIGKILL));
    assert_status(child_wait(undoing), 0);

    pid = member_pid("m", "a");
    assert_true(process_is_alive(pid));
    apply_m("members: {w: " SLEEPER ", a: {%s, ready: join, stop_timeout: 1ms}}",
            PUPPET("--deaf, --linger"));
    assert_int_equal(member_pid("m", "a"), pid);
}

static void deploy_round(int round) {
    deploy_echo_with("",
                     round % 2 ? test_format("x%d: {%s}, y: {%s, env: {ROUND: '%d'}},", round,
                                             PUPPET(), PUPPET(), round)
                               : test_format("y: {%s, instances: 2},", PUPPET()),
                     round % 2 ? test_format("{host: x%d, guest: y},", round) : "");
}

static void a_successor_finishes_or_makes_the_change_whenever_the_daemon_died(void **state) {
    start_serving();
    deploy_round(0);
    apply();
    pid_t host = member_pid("m", "host"), plugin = member_pid("m", "plugin");

    for (int round = 1; round <= 8; round++) {
        size_t n_before = json_array_size(events_of_kind("amendment"));
        pid_t former = member_pid("m", "y");

        deploy_round(round);
        if (round <= 2)
            daemon_stop(SIGKILL);
        struct child *applying =
            child_start(ARGV(test_program("clusterctl"), "apply", STATE_DIR, DEPLOY));
        if (round > 2) {
            daemon_await_output(test_format("serving revision %d ", round + 1), 1);
            if (round > 5)
                wait_until(json_array_size(events_of_kind("amendment")) > n_before);
            daemon_stop(SIGKILL);
        }
        child_wait(applying);
        state_daemon_start();
        ctl_json("refresh", STATE_DIR);

        expect_amended();
        assert_false(process_is_alive(former));
        assert_string_equal(roles_in_status(), round % 2 ? test_format("x%d y host plugin", round)
                                                         : "y y host plugin");
        wait_until(count_channels("m") == 1 + (size_t)round % 2);
    }
    assert_null(strstr(daemon_output(), "fits nothing"));
    assert_int_equal(member_pid("m", "host"), host);
    assert_int_equal(member_pid("m", "plugin"), plugin);
    expect_flawless_traffic();
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_forming_cluster_stops_waiting_for_what_is_removed),
        TEST(a_backoff_ends_with_a_new_program_and_a_stop_does_not),
        TEST(a_revoke_under_way_ends_and_outlasts_its_roles_removal),
        TEST(a_revoke_of_what_was_removed_outlasts_the_daemon_until_reset),
        TEST(resetting_one_role_lifts_no_revoke_of_another_that_was_removed),
        TEST(a_role_that_comes_back_waits_for_its_last_process),
        TEST(a_successor_finishes_or_makes_the_change_whenever_the_daemon_died),
    };

    return RUN_TESTS(tests);
}
