/* A successor supervises as its predecessor would have, and deals with what ended in between. */
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "adoption_fixture.h"
#include "machine.h"

static void budgets_backoffs_quarantines_and_fallbacks_stay_as_they_were(void **state) {
    daemon_first(0);
    cluster_form(
        "name: m\nmembers:\n"
        "  spent: {" SLEEPER ", required: false, restart: {max_restarts: 2, backoff_base: 1ms}}\n"
        "  marked: {" SLEEPER ", required: false, " AT_ONCE ", quarantine: {threshold: 2}}\n"
        "  locked: {exec: ['false'], required: false, " AT_ONCE ", quarantine: {threshold: 2}}\n"
        "  resting: {" SLEEPER ", restart: {backoff_base: 30s}}\n"
        "  halted: {" SLEEPER "}\n"
        "  lost: {exec: ['false'], restart: {policy: never, fallback: rescue}}\n"
        "  rescue: {" SLEEPER "}");
    crash_and_await_restart("spent", SIGKILL);
    crash_and_await_restart("marked", SIGKILL);
    crash("resting", SIGKILL);
    ctl_json("stop", "m", "halted");
    await_lifecycle("locked", "quarantined");
    running_pid("rescue");
    char *before = snapshot();

    daemon_replace();
    daemon_replace();
    assert_string_equal(snapshot(), before);
    only_event("promotion");

    crash_and_await_restart("spent", SIGKILL);
    crash("spent", SIGKILL);
    assert_string_equal(lifecycle_of("spent"), "failed");
    crash("marked", SIGKILL);
    assert_string_equal(lifecycle_of("marked"), "quarantined");
    ctl_json("start", "m", "halted");
}

static void the_clusters_own_budget_stays_too(void **state) {
    daemon_first(0);
    cluster_form("name: m\nrestart: {max_restarts: 1}\nmembers: {a: {" SLEEPER ", " AT_ONCE "}}");
    crash_and_await_restart("a", SIGKILL);

    daemon_replace();
    crash("a", SIGKILL);
    char *reason = test_format("%s", revoke_reason());
    assert_contains(reason, "the cluster's restart budget is spent");

    daemon_replace();
    assert_string_equal(revoke_reason(), reason);
    assert_int_equal(number_at(ctl_json("reset", "m"), "generation"), 2);
}

static const char *crash_of(const char *role) {
    json_t *crashes = select_where(ctl_json("crashes", "m"), "role", role);

    return json_array_size(crashes) == 0 ? "none" : text_at(json_array_get(crashes, 0), "kind");
}

static void what_ended_meanwhile_is_judged_by_what_can_be_known(void **state) {
    daemon_first(0);
    cluster_form("name: m\nmembers:\n"
                 "  gone: {" SLEEPER ", " AT_ONCE "}\n"
                 "  zombie: {" SLEEPER ", " AT_ONCE "}\n"
                 "  left: {%s, ready: join}",
                 PUPPET("--leave"));
    daemon_await_output("left joined", 1);
    pid_t gone = running_pid("gone"), zombie = running_pid("zombie"), left = running_pid("left");

    daemon_kill();
    kill_unseen(gone, SIGKILL);
    kill_unseen(left, SIGUSR1);
    assert_syscall(kill(zombie, SIGABRT));
    wait_until(!process_is_alive(zombie));

    daemon_next();
    assert_int_equal(number_at(only_event("adoption"), "ended"), 3);
    assert_string_equal(crash_of("gone"), "unknown");
    assert_string_equal(crash_of("zombie"), "abort");
    assert_string_equal(crash_of("left"), "none");
    assert_int_not_equal(running_pid("gone"), gone);
    assert_int_equal(restarts_of("gone"), 1);
    assert_string_equal(lifecycle_of("left"), "stopped");
}

/* The daemon is held up until the process has been reaped, as a quick init would have it. */
static void the_end_of_an_adopted_process_is_known_though_another_reaps_it(void **state) {
    char *crasher = script("crasher", test_format("trap 'exec %s touch_null' USR1; : >set\n"
                                                  "while :; do sleep 0.01; done",
                                                  test_program("culprit")));

    daemon_first(0);
    cluster_form("name: m\nmembers: {a: {%s, " ONCE "}, b: {" SLEEPER "}}", crasher);
    pid_t pid = running_pid("a");
    wait_until(test_exists(test_path("set")));

    daemon_replace();
    freeze(daemon_pid());
    kill_unseen(pid, SIGUSR1);
    assert_syscall(kill(daemon_pid(), SIGCONT));

    json_t *crash = await_crash("m", 1);
    skip_without("bpf");
    assert_string_equal(text_at(crash, "kind"), "page-fault");
    assert_string_equal(text_at(crash, "fault_object"), test_program("culprit"));
}

static pid_t read_pid(const char *name) {
    char *path = test_path(name);

    wait_until(test_exists(path) && strchr(test_read_file(path, NULL), '\n'));
    return (pid_t)strtol(test_read_file(path, NULL), NULL, 10);
}

/* One member ends before the successor starts, and one after. */
static void check_descendants_end(const char *wrapper, void (*start_next)(void)) {
    char *exec = script("forker", test_format("(%s setsid sleep 600 & echo $! >$CLUSTER_ROLE)\n"
                                              "exec sleep 600",
                                              wrapper));

    cluster_form("name: m\nmembers: {a: {%1$s, " ONCE "}, b: {%1$s, " ONCE "}}", exec);
    pid_t a = running_pid("a"), child_of_a = read_pid("a"), child_of_b = read_pid("b");

    daemon_kill();
    assert_syscall(kill(a, SIGKILL));
    wait_until(!process_is_alive(a));
    start_next();
    wait_until(!process_is_alive(child_of_a));

    assert_true(process_is_alive(child_of_b));
    crash("b", SIGKILL);
    wait_until(!process_is_alive(child_of_b));
}

static void descendants_end_with_an_adopted_member(void **state) {
    daemon_first(0);
    check_descendants_end("", daemon_next);
}

static void start_in_subtree(void) {
    daemon_start(&(struct daemon_options){.prepare = cgroup_enter});
    assert_true(feature_is_in_use("cgroups"));
}

static void with_cgroups_even_those_that_hide_their_origin_do(void **state) {
    daemon_start_delegated();
    check_descendants_end("env -i", start_in_subtree);
}

static void watchdogs_go_on_by_page_and_by_socket(void **state) {
    char *teller = script("teller", test_format("while :; do %s say WATCHDOG=1; sleep 0.05; done",
                                                test_program("ward")));

    daemon_first(0);
    cluster_form("name: m\nmembers:\n"
                 "  kicks: {%1$s, ready: join, watchdog: 1s, " ONCE "}\n"
                 "  hangs: {%1$s, ready: join, watchdog: 1s, " ONCE "}\n"
                 "  tells: {%2$s, watchdog: 1s, " ONCE "}\n"
                 "  mute: {%2$s, watchdog: 1s, " ONCE "}",
                 WARD("kick"), teller);
    pid_t kicks = running_pid("kicks"), tells = running_pid("tells");
    pid_t hangs = running_pid("hangs"), mute = running_pid("mute");

    daemon_replace();
    freeze(hangs);
    freeze(mute);
    await_crash("m", 2);
    assert_string_equal(crash_of("hangs"), "watchdog");
    assert_string_equal(crash_of("mute"), "watchdog");
    assert_int_equal(running_pid("kicks"), kicks);
    assert_int_equal(running_pid("tells"), tells);
}

static void a_ready_that_nobody_could_hear_is_presumed(void **state) {
    char *exec = script("a", test_format("until [ -e go ]; do sleep 0.01; done\n"
                                         "%s say READY=1; : >said; exec sleep 600",
                                         test_program("ward")));

    daemon_first(0);
    json_t *status =
        cluster_create("name: m\nmembers: {a: {%s, ready: notify, ready_timeout: 3s}}", exec);
    daemon_kill_at_once();
    test_write_text(test_path("go"), "");
    wait_until(test_exists(test_path("said")));

    daemon_next();
    assert_int_equal(running_pid("a"),
                     number_at(json_array_get(field(status, "members"), 0), "pid"));
    assert_string_equal(cluster_state("m"), "active");
}

static void a_member_whose_pinned_program_has_changed_runs_on(void **state) {
    char *exec = script("a", "exec sleep 600");

    daemon_first(0);
    cluster_form("name: m\nmembers: {a: {%s, sha256: '%.64s', " AT_ONCE "}}", exec,
                 test_run(ARGV("sha256sum", test_path("a"))).out);
    pid_t pid = running_pid("a");
    daemon_kill();
    script("a", ": >ran");

    daemon_next();
    assert_contains(daemon_output(), "a could not be started again as things stand");
    assert_int_equal(running_pid("a"), pid);
    crash("a", SIGKILL);
    assert_contains(revoke_reason(), "does not have the pinned sha256");
    assert_false(test_exists(test_path("ran")));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(budgets_backoffs_quarantines_and_fallbacks_stay_as_they_were),
        TEST(the_clusters_own_budget_stays_too),
        TEST(what_ended_meanwhile_is_judged_by_what_can_be_known),
        TEST(the_end_of_an_adopted_process_is_known_though_another_reaps_it),
        TEST(descendants_end_with_an_adopted_member),
        TEST(with_cgroups_even_those_that_hide_their_origin_do),
        TEST(watchdogs_go_on_by_page_and_by_socket),
        TEST(a_ready_that_nobody_could_hear_is_presumed),
        TEST(a_member_whose_pinned_program_has_changed_runs_on),
    };

    return RUN_TESTS(tests);
}
