/* A running cluster under a changed manifest: what `plan` says happens, and nothing else. */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "integration/amend_fixture.h"
#include "support/schema.h"

static json_t *apply_serving(cluster_loop *loop) {
    return ctl_json_serving(loop, "apply", STATE_DIR, DEPLOY);
}

static int find_peer(cluster_member *member, const char *role) {
    cluster_peer *peer = NULL;

    int r = cluster_member_peer(member, role, &peer);
    cluster_peer_unref(peer);
    return r;
}

static long long calls_along_first_channel(void) {
    json_t *cluster = json_array_get(field(ctl_json("metrics"), "clusters"), 0);

    return number_at(field(json_array_get(field(cluster, "channels"), 0), "to_guest"), "calls");
}

static void additions_and_removals_cost_the_others_no_call(void **state) {
    start_serving();
    deploy_echo_with("strategy: one_for_all", "", "");
    apply();
    pid_t host = member_pid("m", "host"), plugin = member_pid("m", "plugin");

    deploy_echo_with("strategy: one_for_all", test_format("new: %s, w: " SLEEPER ",", ECHO_PLUGIN),
                     "{host: host, guest: new},");
    assert_string_equal(outcome_of(apply(), "m"), "amended");
    assert_int_equal(count_channels("m"), 2);
    wait_until(calls_along_first_channel() > 0);

    pid_t added = member_pid("m", "new"), changed = member_pid("m", "w");
    deploy_echo_with("strategy: one_for_all",
                     test_format("w: {exec: [sleep, '601']}, new: %s,", ECHO_PLUGIN),
                     "{host: host, guest: new},");
    assert_string_equal(planned_for(apply(), "m", "w"), "restart");
    assert_false(process_is_alive(changed));
    assert_int_equal(number_at(member_status("m", "w"), "restarts"), 0);

    changed = member_pid("m", "w");
    deploy_echo_with("", test_format("new: %s,", ECHO_PLUGIN), "{host: host, guest: new},");
    apply();
    assert_false(process_is_alive(changed));
    assert_string_equal(roles_in_status(), "new host plugin");
    assert_int_equal(member_pid("m", "new"), added);
    assert_int_equal(member_pid("m", "host"), host);
    assert_int_equal(member_pid("m", "plugin"), plugin);
    expect_amended();
    expect_flawless_traffic();
    assert_contains(dump_at(ctl_json("record", "m"), "manifest_sha256"),
                    text_at(applied_entry("clusters", "m"), "document"));
    assert_int_equal(json_array_size(events_of_kind("amendment")), 3);
    assert_all_match_schema(events_of_kind("amendment"), "event", "");
}

static void a_member_learns_of_channels_that_come_change_and_go(void **state) {
    start_serving();
    apply_m(PATIENT "members: {a: {%s}, b: {%s}}", OURSELVES, PUPPET());
    cluster_loop *loop = membership_loop();
    cluster_member *member = membership_join(loop, "m", "a");
    pid_t b = member_pid("m", "b");
    assert_int_equal(find_peer(member, "b"), -ENOENT);

    apply_m(PATIENT "members: {a: {%s}, b: {%s}}\n" A_TO_B, OURSELVES, PUPPET());
    serve_until(loop, find_peer(member, "b") == 0);
    cluster_peer *peer = membership_peer(member, "b");
    assert_ok(call_echo(peer));

    apply_m(PATIENT "members: {a: {%s}, b: {%s}}\n"
                    "channels: [{host: a, guest: b, max_payload: 1 MiB}]",
            OURSELVES, PUPPET());
    daemon_await_output("b connected a", 2);
    serve_until(loop, call_echo(peer) == 0);

    deploy_m(PATIENT "members: {a: {%s}, b: {%s}}", OURSELVES, PUPPET());
    apply_serving(loop);
    json_t *revoke = json_array_get(events_of_kind("revoke"), 0);
    assert_string_equal(dump_at(revoke, "proven"), "true");
    assert_string_equal(dump_at(revoke, "killed"), "[]");
    serve_until(loop, find_peer(member, "b") == -ENOENT);
    assert_true(call_echo(peer) < 0);

    rollback();
    serve_until(loop, find_peer(member, "b") == 0);
    assert_ok(call_echo(membership_peer(member, "b")));
    assert_int_equal(member_pid("m", "b"), b);
    expect_amended();
}

static void a_removed_role_that_holds_on_is_killed_and_its_bystander_is_not(void **state) {
    start_serving();
    apply_m("members: {a: {%s}, b: {%s}}\n" A_TO_B, PUPPET("--hang"), PUPPET("--hang, --deaf"));
    daemon_await_output("connected", 2);
    pid_t a = member_pid("m", "a"), b = member_pid("m", "b");

    apply_m("quiesce_timeout: 50ms\nmembers: {a: {%s}}", PUPPET("--hang"));
    assert_false(process_is_alive(b));
    assert_true(process_is_alive(a));
    json_t *revoke = json_array_get(events_of_kind("revoke"), 0);
    assert_string_equal(dump_at(revoke, "killed"), "[\"b\"]");
    assert_string_equal(dump_at(revoke, "pending"), "[\"a\"]");

    /* The channel that `a` has not let go of refers to a role that is long gone. */
    apply_m("members: {c: " SLEEPER ", a: {%s}}", PUPPET("--hang"));
    daemon_stop(SIGKILL);
    state_daemon_start();
    assert_syscall(kill(a, SIGKILL));
    wait_until(json_array_size(events_of_kind("proof")) == 1);
    assert_string_equal(text_at(json_array_get(events_of_kind("proof"), 0), "guest"), "b");
}

static void instances_come_and_go_around_the_first(void **state) {
    start_serving();
    apply_m(PATIENT "members: {a: {%s}, b: {%s}}\n" A_TO_B, OURSELVES, PUPPET());
    cluster_loop *loop = membership_loop();
    cluster_member *member = membership_join(loop, "m", "a");
    cluster_peer *first = membership_peer(member, "b");
    pid_t pid = member_pid("m", "b");

    apply_m(PATIENT "members: {a: {%s}, b: {%s, instances: 3}}\n" A_TO_B, OURSELVES, PUPPET());
    serve_until(loop, membership_count_peers(member) == 3);
    assert_int_equal(find_peer(member, "b"), -ENOTUNIQ);
    assert_ok(call_echo(first));

    ctl_json_serving(loop, "rollback", STATE_DIR);
    assert_string_equal(roles_in_status(), "a b");
    assert_string_equal(roles_in_events("exit"), "b b");
    serve_until(loop, find_peer(member, "b") == 0);
    assert_ptr_equal(membership_peer(member, "b"), first);
    assert_ok(call_echo(first));
    assert_int_equal(member_pid("m", "b"), pid);

    crash("b");
    assert_ok(call_echo(membership_peer(member, "b")));
}

static void roles_start_and_stop_in_their_order(void **state) {
    const char *sleeper = "exec: [sleep, '600']";

    start_serving();
    apply_m("members: {w: " SLEEPER "}");
    apply_m("members: {w: " SLEEPER ", c: {%s, after: [b]}, b: {%s, after: [a]}, a: {%s}}", sleeper,
            sleeper, sleeper);
    assert_string_equal(roles_in_events("join"), "w a b c");

    apply_m("members: {other: " SLEEPER "}");
    assert_string_equal(roles_in_status(), "other");
    assert_int_equal(strncmp(roles_in_events("exit"), "c b ", 4), 0);
    expect_amended();
}

static void an_outside_member_is_put_out_when_its_principal_changes(void **state) {
    cluster_member *again;

    start_serving();
    apply_m(PATIENT "members: {a: {%s}, b: {%s}}\n" A_TO_B, OURSELVES, PUPPET());
    cluster_loop *loop = membership_loop();
    cluster_member *member = membership_join(loop, "m", "a");
    membership_peer(member, "b");

    deploy_m(PATIENT "members: {a: {principal: {uid: %d}}, b: {%s}}\n" A_TO_B, TEST_UID, PUPPET());
    apply_serving(loop);
    assert_int_equal(cluster_member_status(member), -EKEYREVOKED);
    assert_int_equal(membership_try(loop, "m", "a", &again), -EACCES);

    apply_m(PATIENT "members: {a: {%s}, b: {%s}}\n" A_TO_B, PUPPET(), PUPPET());
    daemon_await_output("a connected b", 1);
    apply_m(PATIENT "members: {a: {%s}, b: {%s}}\n" A_TO_B, OURSELVES, PUPPET());
    assert_ok(call_echo(membership_peer(membership_join(membership_loop(), "m", "a"), "b")));
    expect_amended();
}

#define BUDGETED(seconds, most)                                                         \
    "members: {other: " SLEEPER ", w: {exec: [sleep, '" seconds "'], required: false, " \
    "quarantine: {threshold: 10}, restart: {backoff_base: 1ms, max_restarts: " most "}}}"

static void an_adjustment_keeps_what_was_spent_and_a_new_program_does_not(void **state) {
    start_serving();
    apply_m(BUDGETED("600", "1"));
    crash("w");
    pid_t pid = (pid_t)number_at(await_member("m", "w", "lifecycle", "running"), "pid");

    assert_string_equal(planned_for(apply_m(BUDGETED("600", "2")), "m", "w"), "adjust");
    assert_int_equal(member_pid("m", "w"), pid);
    daemon_stop(SIGKILL);
    state_daemon_start();
    crash("w");
    crash("w");
    assert_int_equal(number_at(await_member("m", "w", "lifecycle", "failed"), "restarts"), 2);

    apply_m(BUDGETED("601", "1"));
    crash("w");
    await_member("m", "w", "lifecycle", "running");
}

static void a_new_strategy_and_new_fallbacks_take_effect(void **state) {
    start_serving();
    apply_m("members: {a: " SLEEPER ", b: " SLEEPER ", c: " SLEEPER "}");
    pid_t a = member_pid("m", "a"), b = member_pid("m", "b");

    json_t *report = apply_m("strategy: one_for_all\nmembers: {a: {exec: [sleep, '600'], "
                             "restart: {fallback: c}}, b: " SLEEPER ", c: " SLEEPER "}");
    assert_string_equal(planned_for(report, "m", "c"), "adjust");
    assert_int_equal(member_pid("m", "c"), 0);
    assert_int_equal(member_pid("m", "a"), a);
    assert_int_equal(member_pid("m", "b"), b);
    crash("a");
    wait_until(member_pid("m", "b") != b);

    rollback();
    assert_true(process_is_alive(member_pid("m", "c")));
}

static void a_degraded_boot_can_be_added_and_taken_away(void **state) {
    const char *members = test_format("members: {safe: " SLEEPER ", w: " SLEEPER
                                      ", main: {exec: [sh, -c, 'test -e %s && exec sleep 600'], "
                                      "restart: {policy: never}}}",
                                      test_path("mended"));

    start_serving();
    apply_m("members: {w: " SLEEPER "}");
    pid_t w = member_pid("m", "w");
    apply_m("degraded_boot: {trigger: main, fallback: safe, timeout: 1h}\n%s", members);
    pid_t safe = (pid_t)number_at(await_member("m", "safe", "lifecycle", "running"), "pid");

    test_write_text(test_path("mended"), "");
    apply_m("%s", members);
    assert_true(process_is_alive(member_pid("m", "main")));
    assert_int_equal(member_pid("m", "safe"), safe);
    assert_int_equal(member_pid("m", "w"), w);
    expect_amended();
}

static void caps_are_given_and_taken_without_a_new_join(void **state) {
    start_serving();
    apply_m("members: {a: {%s}, b: " SLEEPER ", c: " SLEEPER "}", OURSELVES);
    cluster_member *member = membership_join(membership_loop(), "m", "a");
    assert_int_equal(cluster_member_revoke_role(member, "b", NULL), -EACCES);

    apply_m("members: {a: {%s, caps: [revoke]}, b: " SLEEPER ", c: " SLEEPER "}", OURSELVES);
    assert_ok(cluster_member_revoke_role(member, "b", NULL));
    rollback();
    assert_int_equal(cluster_member_revoke_role(member, "c", NULL), -EACCES);
}

static pid_t await_standby(void) {
    pid_t pid;

    wait_until((pid = member_standby("m", "a")) > 0);
    return pid;
}

static void a_standby_shares_the_fate_of_its_member(void **state) {
    start_serving();
    apply_m("members: {a: {%s, ready: join, standby: true}}", PUPPET());
    pid_t standby = await_standby();
    apply_m("members: {w: " SLEEPER ", a: {%s, ready: join, standby: true}}", PUPPET());
    assert_int_equal(await_standby(), standby);

    apply_m("members: {w: " SLEEPER ", a: {%s, ready: join, standby: true}}", PUPPET("--hide"));
    wait_until(!process_is_alive(standby));
    standby = await_standby();
    apply_m("members: {w: " SLEEPER "}");
    wait_until(!process_is_alive(standby));
}

static void the_status_page_grows_inside_what_members_have_mapped(void **state) {
    start_serving();
    apply_m("members: {a: {%s}}", OURSELVES);
    cluster_loop *loop = membership_loop();
    cluster_member *member = membership_join(loop, "m", "a");
    struct stat before, after;

    assert_syscall(stat(test_path("run/pages/m.1"), &before));
    apply_m("members: {a: {%s, instances: 40}, b: {%s, instances: 40}}\n" A_TO_B, OURSELVES,
            OURSELVES);
    assert_syscall(stat(test_path("run/pages/m.1"), &after));
    assert_true(after.st_blocks > before.st_blocks);
    assert_int_equal(after.st_size, before.st_size);
    serve_until(loop, find_peer(member, "b") == -ENOTUNIQ);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(additions_and_removals_cost_the_others_no_call),
        TEST(a_member_learns_of_channels_that_come_change_and_go),
        TEST(a_removed_role_that_holds_on_is_killed_and_its_bystander_is_not),
        TEST(instances_come_and_go_around_the_first),
        TEST(roles_start_and_stop_in_their_order),
        TEST(an_outside_member_is_put_out_when_its_principal_changes),
        TEST(an_adjustment_keeps_what_was_spent_and_a_new_program_does_not),
        TEST(a_new_strategy_and_new_fallbacks_take_effect),
        TEST(a_degraded_boot_can_be_added_and_taken_away),
        TEST(caps_are_given_and_taken_without_a_new_join),
        TEST(a_standby_shares_the_fate_of_its_member),
        TEST(the_status_page_grows_inside_what_members_have_mapped),
    };

    return RUN_TESTS(tests);
}
