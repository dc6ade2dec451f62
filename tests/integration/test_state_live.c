/* apply, rollback and import while a daemon serves the state folder. */
#include <signal.h>
#include <string.h>
#include <sys/stat.h>

#include "integration/state_fixture.h"

static void start_empty(void) {
    state_prepare();
    ctl_json("init", STATE_DIR);
    state_daemon_start();
}

static void restart_daemon(void) {
    assert_status(daemon_stop(SIGTERM), 0);
    state_daemon_start();
}

static void deploy_echo(const char *more) {
    deploy("echo.yaml",
           "name: echo\nmembers:\n  host: {exec: [%s]}\n  plugin: {exec: [%s]}\n%s\n"
           "channels: [{host: host, guest: plugin}]",
           test_program("echo-host"), test_program("echo-plugin"), more);
}

static void apply_starts_changes_and_removes_only_what_it_must(void **state) {
    start_empty();
    cluster_form("name: transient\nmembers: {w: " SLEEPER "}");
    deploy_echo("");
    deploy_sleeper("doomed", 0);
    deploy_script("job", "first");
    deploy("job.yaml", "name: job\nmembers: {w: {exec: [./job]}}");
    assert_string_equal(outcome_of(apply(), "echo"), "started");
    assert_string_equal(cluster_state("echo"), "active");

    pid_t transient = member_pid("transient", "w"), plugin = member_pid("echo", "plugin");
    pid_t doomed = member_pid("doomed", "w"), job = member_pid("job", "w");
    daemon_await_output("first", 1);
    deploy_script("job", "second");
    undeploy("doomed.yaml");
    json_t *report = apply();
    assert_string_equal(outcome_of(report, "echo"), "kept");
    assert_string_equal(outcome_of(report, "doomed"), "removed");
    assert_false(process_is_alive(doomed));
    assert_false(process_is_alive(job));
    assert_true(process_is_alive(member_pid("job", "w")));
    assert_int_equal(member_pid("transient", "w"), transient);
    assert_int_equal(member_pid("echo", "plugin"), plugin);
    daemon_await_output("second", 1);
    assert_contains(ctl_fails("reset", "doomed"), "no longer applied");

    rollback();
    assert_string_equal(cluster_state("doomed"), "active");
    assert_int_equal(member_pid("echo", "plugin"), plugin);
    daemon_await_output("first", 2);
}

static void another_spelling_serial_or_signature_restarts_nothing(void **state) {
    start_empty();
    deploy_echo("");
    apply();
    pid_t host = member_pid("echo", "host"), plugin = member_pid("echo", "plugin");

    manifest_sign(test_path("deploy/echo.yaml"));
    assert_string_equal(outcome_of(apply(), "echo"), "kept");
    undeploy("echo.yaml");
    deploy("renamed.yml",
           "# The same again.\nchannels:\n- guest: plugin\n  host: host\n  max_payload: 32 MiB\n"
           "members:\n  plugin: {restart: {policy: transient, window: 60s}, exec: ['%s']}\n"
           "  host:\n    exec:\n    - %s\nstrategy: one_for_one\nserial: 2\nname: \"echo\"",
           test_program("echo-plugin"), test_program("echo-host"));
    assert_string_equal(text_at(planned(apply(), "echo"), "change"), "restate");

    json_t *status = ctl_json("status", "echo");
    assert_int_equal(number_at(status, "serial"), 2);
    assert_string_equal(text_at(status, "manifest_sha256"),
                        text_at(applied_entry("clusters", "echo"), "document"));
    rollback();
    assert_int_equal(number_at(ctl_json("status", "echo"), "generation"), 1);
    assert_int_equal(member_pid("echo", "host"), host);
    assert_int_equal(member_pid("echo", "plugin"), plugin);
    assert_int_equal(count_channels("echo"), 1);
}

static void what_the_daemon_could_not_start_is_not_applied(void **state) {
    start_empty();
    deploy_sleeper("a", 0);
    apply();
    pid_t pid = member_pid("a", "w");

    deploy("a.yaml", "name: a\nmembers: {w: {exec: [sleep, '9'], sandbox: {write: [%s]}}}",
           test_path("run"));
    assert_contains(apply_fails(), "cluster_unstartable");
    assert_int_equal(assert_state_is_whole(), 1);
    assert_int_equal(member_pid("a", "w"), pid);
}

static void a_cluster_that_fails_to_form_fails_the_apply_and_can_be_rolled_back(void **state) {
    start_empty();
    deploy_sleeper("a", 1);
    apply();
    deploy("a.yaml", "name: a\nserial: 2\n"
                     "members: {w: {exec: ['false'], ready: join, restart: {policy: never}}}");
    assert_contains(apply_fails(), "w exited with status 1");
    assert_contains(apply_fails(), "revoked before it became active");

    rollback();
    assert_string_equal(cluster_state("a"), "active");
    json_t *event = json_array_get(events_of_kind("rollback"), 0);
    assert_int_equal(number_at(event, "restores"), 1);
    assert_contains(dump_at(event, "lowered"), "\"serial\":1,\"highest\":2");
    restart_daemon();
    await_state("a", "active");
}

static void a_cluster_that_has_finished_is_not_run_again(void **state) {
    start_empty();
    deploy("once.yaml", "name: once\nmembers: {w: {exec: ['true']}}");
    apply();
    await_state("once", "revoked");
    deploy_sleeper("a", 0);
    assert_string_equal(outcome_of(apply(), "once"), "kept");
    assert_int_equal(number_at(ctl_json("status", "once"), "generation"), 1);

    daemon_stop(SIGKILL);
    state_daemon_start();
    assert_int_equal(number_at(ctl_json("status", "once"), "generation"), 1);
    restart_daemon();
    assert_int_equal(number_at(ctl_json("status", "once"), "generation"), 2);
}

static void a_successor_changes_only_what_was_applied_while_no_daemon_ran(void **state) {
    start_empty();
    deploy_script("job", "kept");
    deploy("kept.yaml", "name: kept\nmembers: {a: {exec: [./job]}, b: " SLEEPER "}");
    deploy_sleeper("changed", 0);
    deploy_sleeper("removed", 0);
    apply();
    deploy("kept.yaml", "name: kept\nserial: 1\nmembers: {b: " SLEEPER ", a: {exec: [./job]}}");
    apply();
    cluster_form("name: transient\nmembers: {w: " SLEEPER "}");
    pid_t kept = member_pid("kept", "a"), transient = member_pid("transient", "w");
    pid_t changed = member_pid("changed", "w"), removed = member_pid("removed", "w");
    daemon_await_output("kept\n", 1);
    daemon_stop(SIGKILL);

    deploy("changed.yaml", "name: changed\nmembers: {w: {exec: [sleep, '601']}}");
    undeploy("removed.yaml");
    apply();
    undeploy("job");
    state_daemon_start();
    ctl_json("refresh", STATE_DIR);
    assert_false(process_is_alive(changed));
    assert_false(process_is_alive(removed));
    assert_true(process_is_alive(member_pid("changed", "w")));
    assert_int_equal(member_pid("transient", "w"), transient);
    assert_int_equal(member_pid("kept", "a"), kept);
    assert_int_equal(number_at(ctl_json("status", "kept"), "serial"), 1);
    ctl_json("restart", "kept", "a");
    daemon_await_output("kept\n", 2);
}

static void a_damaged_catalog_costs_no_running_member_its_life(void **state) {
    start_empty();
    deploy_sleeper("a", 0);
    apply();
    pid_t pid = member_pid("a", "w");

    test_write_text(catalog_file("a.yaml"), "damaged");
    assert_contains(ctl_fails("daemon-reexec"), "catalog_damaged");
    assert_string_equal(outcome_of(apply(), "a"), "kept");

    daemon_stop(SIGKILL);
    test_write_text(catalog_file("a.yaml"), "damaged");
    assert_contains(state_daemon_refuses(), "catalog_damaged");
    apply();
    state_daemon_start();
    assert_int_equal(member_pid("a", "w"), pid);
}

static void a_rollback_without_the_daemon_lowers_the_serial_at_its_next_start(void **state) {
    start_empty();
    for (int serial = 1; serial <= 2; serial++) {
        deploy_sleeper("a", serial);
        apply();
    }
    assert_status(daemon_stop(SIGTERM), 0);
    assert_string_equal(dump_at(rollback(), "daemon"), "null");
    state_daemon_start();
    assert_int_equal(number_at(ctl_json("status", "a"), "serial"), 1);
    assert_int_equal(json_array_size(events_of_kind("rollback")), 1);
}

static void apply_does_not_wait_for_a_member_from_outside(void **state) {
    start_empty();
    deploy("a.yaml", "name: a\nmembers: {v: {principal: {uid: 1}, ready_timeout: 1h}}");
    assert_contains(assert_status(ctl("apply", STATE_DIR, DEPLOY), 0).out, "started, and forming");
}

static void a_revoke_sticks_through_applies_and_restarts_until_reset(void **state) {
    start_empty();
    deploy_sleeper("a", 0);
    deploy_echo("  extra: {exec: [sleep, '600'], required: false}");
    apply();
    ctl_json("revoke", "a", "--reason", "suspect");
    ctl_json("revoke", "echo", "extra");
    ctl_json("revoke", "echo", "--channel", "host:plugin");

    deploy_sleeper("a", 1);
    assert_contains(assert_status(ctl("apply", STATE_DIR, DEPLOY), 0).out, "a: stays revoked");
    deploy_script("job", "corrected");
    deploy("a.yaml", "name: a\nserial: 2\nmembers: {w: {exec: [./job]}}");
    deploy_echo("  added: " SLEEPER "\n  extra: {exec: [sleep, '600'], required: false}");
    apply();
    for (int daemon = 0; daemon < 2; daemon++) {
        await_state("a", "revoked");
        await_state("echo", "active");
        assert_int_equal(member_pid("echo", "extra"), 0);
        assert_int_not_equal(member_pid("echo", "added"), 0);
        assert_int_equal(count_channels("echo"), 0);
        restart_daemon();
    }

    await_state("a", "revoked");
    assert_null(strstr(daemon_output(), "corrected"));
    ctl_json("reset", "a");
    daemon_await_output("corrected", 1);
}

static void a_transient_cluster_takes_no_applied_name_and_no_older_serial(void **state) {
    start_empty();
    char *path = deploy_sleeper("a", 5);
    apply();
    assert_contains(ctl_fails("create", path), "is an applied cluster");
    undeploy("a.yaml");
    apply();

    assert_status(daemon_stop(SIGTERM), 0);
    remove_tree(test_path("run"));
    state_daemon_start();
    assert_contains(ctl_fails("create", deploy_sleeper("a", 4)), "serial 5 was already applied");
}

static void apply_replaces_no_transient_cluster(void **state) {
    start_empty();
    cluster_form("name: a\nmembers: {other: " SLEEPER "}");
    deploy_sleeper("a", 0);
    assert_contains(apply_fails(), "cluster_transient");
    ctl_json("revoke", "a");
    apply();
    assert_true(process_is_alive(member_pid("a", "w")));

    ctl_json("create", deploy_sleeper("b", 0));
    ctl_json("revoke", "b");
    apply();
    assert_string_equal(cluster_state("b"), "active");
}

static void import_adopts_what_runs_without_restarting_it(void **state) {
    start_empty();
    deploy_sleeper("applied", 0);
    apply();
    deploy_script("job", "imported");
    ctl_json("create", "--wait", deploy("a.yaml", "name: a\nmembers: {w: {exec: [./job]}}"));
    daemon_await_output("imported", 1);
    pid_t pid = member_pid("a", "w");

    json_t *report = ctl_json("import", STATE_DIR);
    assert_string_equal(outcome_of(report, "a"), "imported");
    assert_string_equal(outcome_of(report, "applied"), "kept");
    assert_string_equal(dump_at(apply(), "changed"), "false");
    assert_int_equal(member_pid("a", "w"), pid);

    remove_tree(DEPLOY);
    ctl_json("restart", "a");
    daemon_await_output("imported", 2);
    pid = member_pid("a", "w");
    daemon_stop(SIGKILL);
    state_daemon_start();
    assert_int_equal(member_pid("a", "w"), pid);
    restart_daemon();
    daemon_await_output("imported", 3);
}

static void a_daemon_with_another_source_can_be_imported_from_and_is_left_alone(void **state) {
    state_prepare();
    deploy_echo("");
    daemon_start(
        &(struct daemon_options){.arguments = ARGV("--manifest", test_path("deploy/echo.yaml"))});
    ctl_json("revoke", "echo", "--channel", "host:plugin");
    assert_string_equal(dump_at(ctl_json("import", STATE_DIR), "daemon"), "null");
    restart_daemon();
    await_state("echo", "active");
    assert_int_equal(count_channels("echo"), 0);

    deploy_sleeper("b", 0);
    json_t *report = ctl_json("apply", "--state-dir", test_path("other"), "--trust-dir",
                              test_path("trust"), DEPLOY);
    assert_string_equal(dump_at(report, "daemon"), "null");
    assert_int_equal(json_array_size(ctl_json("list")), 1);
}

static void applies_that_race_leave_the_daemon_with_the_last_revision(void **state) {
    struct child *applies[4];

    start_empty();
    for (int i = 0; i < 4; i++) {
        deploy("a.yaml", "name: a\nmembers: {w: {exec: [sleep, '60%d']}}", i);
        copy_tree(DEPLOY, test_path(test_format("deploy-%d", i)));
    }
    for (int i = 0; i < 4; i++)
        applies[i] = child_start(ARGV(test_program("clusterctl"), "apply", STATE_DIR,
                                      test_path(test_format("deploy-%d", i))));
    for (int i = 0; i < 4; i++)
        assert_status(child_wait(applies[i]), 0);

    assert_int_equal(assert_state_is_whole(), 4);
    json_t *status = ctl_json("status", "a");
    assert_string_equal(text_at(status, "state"), "active");
    assert_string_equal(text_at(status, "manifest_sha256"),
                        text_at(applied_entry("clusters", "a"), "document"));
}

static void an_applied_policy_grants_a_right_until_it_is_removed(void **state) {
    skip_unless_root("ask as another user");
    start_empty();
    deploy_sleeper("a", 0);
    deploy_sleeper("b", 0);
    apply();
    assert_status(ctl_as(TEST_UID, "status", "a"), 1);

    deploy("p.yaml", "name: p\napplies_to: [a]\nrules: [{users: [%d], allow: [read]}]", TEST_UID);
    apply();
    assert_status(ctl_as(TEST_UID, "status", "a"), 0);
    assert_status(ctl_as(TEST_UID, "status", "b"), 1);
    undeploy("p.yaml");
    restart_daemon();
    assert_status(ctl_as(TEST_UID, "status", "a"), 0);

    apply();
    assert_contains(assert_status(ctl_as(TEST_UID, "status", "a"), 1).err, "permission denied");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(apply_starts_changes_and_removes_only_what_it_must),
        TEST(another_spelling_serial_or_signature_restarts_nothing),
        TEST(what_the_daemon_could_not_start_is_not_applied),
        TEST(a_cluster_that_fails_to_form_fails_the_apply_and_can_be_rolled_back),
        TEST(a_cluster_that_has_finished_is_not_run_again),
        TEST(a_successor_changes_only_what_was_applied_while_no_daemon_ran),
        TEST(a_damaged_catalog_costs_no_running_member_its_life),
        TEST(a_rollback_without_the_daemon_lowers_the_serial_at_its_next_start),
        TEST(apply_does_not_wait_for_a_member_from_outside),
        TEST(a_revoke_sticks_through_applies_and_restarts_until_reset),
        TEST(a_transient_cluster_takes_no_applied_name_and_no_older_serial),
        TEST(apply_replaces_no_transient_cluster),
        TEST(import_adopts_what_runs_without_restarting_it),
        TEST(a_daemon_with_another_source_can_be_imported_from_and_is_left_alone),
        TEST(applies_that_race_leave_the_daemon_with_the_last_revision),
        TEST(an_applied_policy_grants_a_right_until_it_is_removed),
    };

    return RUN_TESTS(tests);
}
