/* What follows when a member ends: policies, budgets, fallbacks, quarantine and what peers see. */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "programs/ward.h"
#include "supervision_fixture.h"
#include "support/schema.h"

#define TWO_TRIES "max_restarts: 1, backoff_base: 1ms"

static char *broken_until_mended(void) {
    return script("broken", "[ -e mended ] && exec sleep 600; exit 3");
}

static void mend(void) {
    test_write_text(test_path("mended"), "");
}

static const char *cause_of_failure(void) {
    return text_at(only_event("failure"), "cause");
}

static void each_policy_restarts_after_its_own_kinds_of_end(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nx-t: &t {required: false}\nmembers:\n  keeper: {" SLEEPER "}\n"
                 "  a: {<<: *t, exec: ['false'], restart: {policy: never, max_restarts: 9}}\n"
                 "  b: {<<: *t, exec: ['true'], restart: {policy: on-failure, " TWO_TRIES "}}\n"
                 "  c: {<<: *t, exec: ['false'], restart: {policy: on-failure, " TWO_TRIES "}}\n"
                 "  d: {<<: *t, exec: ['true'], restart: {policy: always, " TWO_TRIES "}}");

    assert_int_equal(number_at(await_lifecycle("a", "failed"), "restarts"), 0);
    assert_int_equal(number_at(await_lifecycle("b", "stopped"), "restarts"), 0);
    assert_int_equal(number_at(await_lifecycle("c", "failed"), "restarts"), 1);
    assert_int_equal(number_at(await_lifecycle("d", "failed"), "restarts"), 1);
}

static void the_clusters_budget_counts_all_members_and_ends_the_cluster(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nrestart: {max_restarts: 2}\nmembers: {a: {" SLEEPER ", " AT_ONCE "},"
                 " b: {" SLEEPER ", " AT_ONCE ", required: false}}");
    crash_and_await_restart("a", SIGKILL);
    crash_and_await_restart("b", SIGKILL);
    crash("b", SIGKILL);

    assert_contains(revoke_reason(), "the cluster's restart budget is spent");
    assert_string_equal(cause_of_failure(), "cluster-budget-exhausted");
    ctl_json("reset", "m");
    crash_and_await_restart("a", SIGKILL);
}

static void a_resource_that_is_busy_at_first_does_not_spend_the_default_budget(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {%s}}", broken_until_mended());
    wait_until(restarts_of("a") >= 2); /* 300 ms after the first try */
    mend();

    ctl_json("start", "m");
    assert_string_equal(cluster_state("m"), "active");
}

/* Without the healthy runs, the delays would add up to more than a test may take. */
static void a_healthy_run_takes_the_backoff_back_to_its_base(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {%s, restart: {max_restarts: 1000, window: 1ms,"
                 " backoff_base: 10ms, backoff_max: 1h}}}",
                 script("a", "sleep 0.01; exit 1"));
    wait_until(restarts_of("a") >= 14);
}

static void a_fallback_takes_over_and_gives_way_after_a_reset(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {%s, restart: {" TWO_TRIES ", fallback: spare}},"
                 " spare: {%s}}",
                 traced("0", "0"), traced("0", "0.1"));
    assert_contains(ctl_fails("start", "m", "spare"), "is a fallback");
    crash_and_await_restart("a", SIGKILL);
    expect_trace("+a +a ");

    crash("a", SIGKILL);
    await_lifecycle("spare", "running");
    expect_trace("+spare ");
    assert_string_equal(lifecycle_of("a"), "failed");
    assert_string_equal(cause_of_failure(), "budget-exhausted");
    assert_string_equal(text_at(only_event("promotion"), "replaces"), "a");
    ctl_json("start", "m");

    assert_int_equal(number_at(ctl_json("reset", "m"), "generation"), 1);
    expect_trace("-spare +a ");
    crash_and_await_restart("a", SIGKILL);
    assert_all_match_schema(ctl_json("events"), "event", "");
}

static void the_cluster_is_revoked_when_the_last_fallback_has_failed_too(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers:\n  keeper: {" SLEEPER "}\n"
                 "  a: {exec: ['false'], ready: notify, restart: {policy: never, fallback: b}}\n"
                 "  b: {exec: ['false'], ready: notify, restart: {policy: never, fallback: c}}\n"
                 "  c: {" SLEEPER ", " NEVER "}");
    assert_string_equal(lifecycle_of("c"), "running");

    crash("c", SIGKILL);
    assert_contains(revoke_reason(), "c was killed by signal 9");
}

static void a_fallback_takes_over_from_a_member_that_keeps_the_gate_waiting(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {spare: {" SLEEPER "}, a: {" SLEEPER ", ready: notify,"
                 " ready_timeout: 50ms, restart: {fallback: spare}}}");
    assert_string_equal(cause_of_failure(), "boot-timeout");
    assert_string_equal(lifecycle_of("spare"), "running");
}

static void a_role_is_lost_only_with_its_last_instance(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {" SLEEPER ", instances: 2, " NEVER "}}");
    crash("a", SIGKILL);

    json_t *status = ctl_json("status", "m");
    pid_t other = (pid_t)number_at(json_array_get(field(status, "members"), 1), "pid");
    assert_string_equal(text_at(status, "state"), "active");
    assert_true(other > 0);
    assert_syscall(kill(other, SIGKILL));
    assert_contains(revoke_reason(), "its policy is not to restart");
}

static void revoking_a_role_with_a_failed_instance_leaves_the_cluster_alone(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {b: {" SLEEPER "}, a: {" SLEEPER ", instances: 2, " NEVER "}}");
    crash("a", SIGKILL);
    ctl_json("revoke", "m", "a");
    ctl_json("stop", "m", "a");
    assert_string_equal(cluster_state("m"), "active");
}

static void form_with_quarantine(const char *exec) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {keeper: {" SLEEPER "}, a: {%s, required: false,"
                 " quarantine: {threshold: 2}, restart: {max_restarts: 9, backoff_base: 1ms}}}",
                 exec);
}

static void a_failure_that_repeats_is_quarantined_and_one_that_varies_is_not(void **state) {
    form_with_quarantine(SLEEPER);
    crash_and_await_restart("a", SIGKILL);
    crash_and_await_restart("a", SIGUSR1);
    crash_and_await_restart("a", SIGUSR2);
    crash("a", SIGUSR1);
    assert_string_equal(lifecycle_of("a"), "quarantined");
    assert_string_equal(cause_of_failure(), "quarantine");
    assert_contains(ctl_fails("start", "m", "a"), "quarantined");

    ctl_json("reset", "m", "a");
    crash_and_await_restart("a", SIGUSR1);
}

static void a_new_version_of_the_program_is_a_new_pattern(void **state) {
    form_with_quarantine(script("a", ": >began; exec sleep 600"));
    wait_until(test_exists(test_path("began")));
    script("a", "exec sleep 601");

    crash_and_await_restart("a", SIGKILL);
    crash_and_await_restart("a", SIGKILL);
    crash("a", SIGKILL);
    assert_string_equal(lifecycle_of("a"), "quarantined");
}

static void tombstones_outlast_the_daemon_in_a_log_of_their_own(void **state) {
    form_with_quarantine("exec: ['false']");
    await_lifecycle("a", "quarantined");
    daemon_stop(SIGKILL);
    daemon_start(NULL);

    json_t *tombstones = events_of_kind("tombstone");
    assert_int_equal(json_array_size(tombstones), 2);
    assert_string_equal(text_at(json_array_get(tombstones, 0), "reason"), "exit");
    assert_contains(test_read_file(test_path("run/history/tombstones"), NULL), "\"version\":1");
}

static void a_changed_pinned_program_fails_at_once(void **state) {
    char *exec = script("a", "exec sleep 600");

    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {%s, sha256: '%.64s', " AT_ONCE "}}", exec,
                 test_run(ARGV("sha256sum", test_path("a"))).out);
    script("a", ": >ran");
    crash("a", SIGKILL);

    assert_contains(revoke_reason(), "does not have the pinned sha256");
    assert_string_equal(cause_of_failure(), "program-changed");
    assert_int_equal(restarts_of("a"), 1);
    assert_false(test_exists(test_path("ran")));
}

static void a_pledge_violation_is_restarted_only_if_the_manifest_says_so(void **state) {
    const char *violator =
        "exec: [sh, -c, 'sleep 0 & wait'], sandbox: {spawn: false}, required: false";

    daemon_start(NULL);
    struct outcome outcome =
        ctl("create", manifest_write("name: m\nmembers: {keeper: {" SLEEPER "},"
                                     " a: {%s, restart: {policy: always}}, b: {%s, restart: "
                                     "{pledge_violations: true, " TWO_TRIES "}}}",
                                     violator, violator));
    if (outcome.status != 0 && strstr(outcome.err, "Landlock"))
        test_skip("skipped: %s", outcome.err);

    assert_int_equal(number_at(await_lifecycle("a", "failed"), "restarts"), 0);
    assert_int_equal(number_at(await_lifecycle("b", "failed"), "restarts"), 1);
    assert_int_equal(
        json_array_size(select_where(events_of_kind("failure"), "cause", "pledge-violation")), 1);
}

static void each_incarnation_has_the_caps_of_the_first(void **state) {
    char *body = test_format("%1$s status m >/dev/null 2>&1; read=$?; %1$s revoke m 2>/dev/null\n"
                             "echo $read $? >>answers; exit 1",
                             test_program("clusterctl"));

    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {%s, caps: [read], restart: {" TWO_TRIES "}}}",
                   script("asker", body));
    assert_contains(revoke_reason(), "restart budget");
    assert_string_equal(test_read_file(test_path("answers"), NULL), "0 1\n0 1\n");
}

/* The fallback asks for the crash records, and for what only the trigger's role may do. */
static void form_degraded(const char *trigger, const char *timeout) {
    char *body = test_format("%1$s crashes m --json >records; %1$s revoke m 2>refusal\n"
                             "%1$s status m 2>unread; : >asked; exec sleep 600",
                             test_program("clusterctl"));

    daemon_start(NULL);
    cluster_create("name: m\ndegraded_boot: {trigger: a, fallback: rescue, timeout: %s}\n"
                   "members: {a: {%s, caps: [revoke]}, rescue: {%s}}",
                   timeout, trigger, script("rescue", body));
}

static void a_degraded_boot_may_read_crashes_and_has_no_right_of_the_trigger(void **state) {
    form_degraded(test_format("%s, restart: {" TWO_TRIES "}", broken_until_mended()), "1h");
    wait_until(test_exists(test_path("asked")));

    assert_int_equal(json_array_size(parse_json(test_read_file(test_path("records"), NULL))), 2);
    assert_contains(test_read_file(test_path("refusal"), NULL), "permission denied");
    assert_contains(test_read_file(test_path("unread"), NULL), "permission denied");
    assert_string_equal(cluster_state("m"), "active");

    mend();
    ctl_json("reset", "m");
    await_lifecycle("a", "running");
    assert_string_equal(lifecycle_of("rescue"), "stopped");
}

static void a_trigger_that_hangs_at_boot_is_given_up_at_the_timeout(void **state) {
    form_degraded(SLEEPER ", ready: notify, ready_timeout: 1h", "50ms");
    await_state("m", "active");
    assert_string_equal(lifecycle_of("rescue"), "running");
    assert_string_equal(cause_of_failure(), "boot-timeout");
    assert_int_equal(member_pid("m", "a"), 0);
}

static void a_trigger_that_fails_after_the_boot_promotes_nobody(void **state) {
    form_degraded(test_format("%s, " NEVER, script("a", "sleep 0.6; exit 1")), "500ms");
    assert_contains(revoke_reason(), "a exited with status 1");
    assert_int_equal(number_at(member_status("m", "rescue"), "incarnation"), 0);
}

static cluster_peer *form_with_a_ward(cluster_loop **ret_loop) {
    daemon_start(NULL);
    cluster_loop *loop = *ret_loop = membership_loop();

    cluster_create("name: m\nmembers: {host: {%s}, a: {%s, restart: {policy: always,"
                   " max_restarts: 100, backoff_base: 0}}}\nchannels: [{host: host, guest: a}]",
                   OURSELVES, WARD("serve"));
    return membership_peer(membership_join(loop, "m", "host"), "a");
}

static int call_last(cluster_peer *peer, uint64_t method) {
    cluster_call *call;

    return cluster_peer_call(peer, method, NULL, 0, TEST_TIMEOUT_NS, &call);
}

static void a_caller_tells_a_crash_from_an_exit_and_reaches_the_next_incarnation(void **state) {
    cluster_peer *peer = form_with_a_ward(&(cluster_loop *){NULL});

    for (int i = 0; i < 10; i++) {
        assert_error(call_last(peer, WARD_EXIT_WELL), -ESHUTDOWN);
        assert_ok(call_echo(peer));
        assert_error(call_last(peer, WARD_EXIT_BADLY), -ECONNRESET);
        assert_ok(call_echo(peer));
    }
    assert_int_equal(count_channels("m"), 1);
}

static void a_stop_is_a_planned_exit_even_though_it_takes_a_signal(void **state) {
    cluster_loop *loop;
    cluster_peer *peer = form_with_a_ward(&loop);

    ctl_json_serving(loop, "stop", "m", "a");
    serve_until(loop, cluster_peer_status(peer) < 0);
    assert_error(cluster_peer_status(peer), -ESHUTDOWN);
}

static void a_caller_hears_of_a_death_while_the_daemon_is_stuck(void **state) {
    cluster_peer *peer = form_with_a_ward(&(cluster_loop *){NULL});

    assert_ok(call_echo(peer));
    assert_syscall(kill(daemon_pid(), SIGSTOP));
    assert_error(call_last(peer, WARD_EXIT_BADLY), -ECONNRESET);
    assert_syscall(kill(daemon_pid(), SIGCONT));
}

static long long bytes_read_by_daemon(void) {
    char *counters = test_read_file(test_format("/proc/%d/io", daemon_pid()), NULL);

    return strtoll(counters + strlen("rchar:"), NULL, 10);
}

static void a_pinned_program_of_another_size_is_refused_unread(void **state) {
    const off_t size = (off_t)256 << 20;
    char *exec = script("a", "exec sleep 600");

    if (geteuid() != 0 || !test_exists("/proc/self/io"))
        test_skip("skipped: it takes root and /proc/PID/io to see what the daemon reads");

    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {%s, sha256: '%.64s', " AT_ONCE "}}", exec,
                 test_run(ARGV("sha256sum", test_path("a"))).out);
    assert_syscall(truncate(test_path("a"), size));
    crash("a", SIGKILL);

    assert_contains(revoke_reason(), "does not have the pinned sha256");
    assert_true(bytes_read_by_daemon() < size);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(each_policy_restarts_after_its_own_kinds_of_end),
        TEST(the_clusters_budget_counts_all_members_and_ends_the_cluster),
        TEST(a_resource_that_is_busy_at_first_does_not_spend_the_default_budget),
        TEST(a_healthy_run_takes_the_backoff_back_to_its_base),
        TEST(a_fallback_takes_over_and_gives_way_after_a_reset),
        TEST(the_cluster_is_revoked_when_the_last_fallback_has_failed_too),
        TEST(a_fallback_takes_over_from_a_member_that_keeps_the_gate_waiting),
        TEST(a_role_is_lost_only_with_its_last_instance),
        TEST(revoking_a_role_with_a_failed_instance_leaves_the_cluster_alone),
        TEST(a_failure_that_repeats_is_quarantined_and_one_that_varies_is_not),
        TEST(a_new_version_of_the_program_is_a_new_pattern),
        TEST(tombstones_outlast_the_daemon_in_a_log_of_their_own),
        TEST(a_changed_pinned_program_fails_at_once),
        TEST(a_pledge_violation_is_restarted_only_if_the_manifest_says_so),
        TEST(each_incarnation_has_the_caps_of_the_first),
        TEST(a_degraded_boot_may_read_crashes_and_has_no_right_of_the_trigger),
        TEST(a_trigger_that_hangs_at_boot_is_given_up_at_the_timeout),
        TEST(a_trigger_that_fails_after_the_boot_promotes_nobody),
        TEST(a_caller_tells_a_crash_from_an_exit_and_reaches_the_next_incarnation),
        TEST(a_stop_is_a_planned_exit_even_though_it_takes_a_signal),
        TEST(a_caller_hears_of_a_death_while_the_daemon_is_stuck),
        TEST(a_pinned_program_of_another_size_is_refused_unread),
    };

    return RUN_TESTS(tests);
}
