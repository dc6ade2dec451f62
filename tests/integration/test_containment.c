/* Nothing that a member forks outlives it, with cgroups or without; limits; and doctor's account.
 */
#include <glob.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#include "machine.h"

#define SLEEPER "name: m\nmembers: {a: {exec: [sleep, '600'], %s}}"

struct escapees {
    pid_t pids[2];
};

static struct escapees escapees_of(const char *role) {
    char *mark = test_format("%s escaped as ", role);
    struct escapees found;

    daemon_await_output(mark, 2);
    const char *at = daemon_output();
    for (size_t i = 0; i < 2; i++) {
        at = strstr(at, mark) + strlen(mark);
        found.pids[i] = (pid_t)strtol(at, NULL, 10);
    }
    return found;
}

static size_t count_alive(struct escapees escapees) {
    return process_is_alive(escapees.pids[0]) + process_is_alive(escapees.pids[1]);
}

static void assert_nothing_escapes(void) {
    const char *culprit = shared_program("culprit");

    cluster_form("name: m\nmembers:\n  a: {exec: [%s, escape, a], " ONCE "}\n"
                 "  b: {exec: [%s, escape, b], " ONCE "}\n  c: {exec: [%s, escape, c]}",
                 culprit, culprit, culprit);
    struct escapees crashed = escapees_of("a"), stopped = escapees_of("b"), last = escapees_of("c");

    assert_syscall(kill(member_pid("m", "a"), SIGKILL));
    wait_until(count_alive(crashed) == 0);
    assert_int_equal(count_alive(stopped), 2);

    ctl_json("revoke", "m", "b");
    wait_until(count_alive(stopped) == 0);
    assert_int_equal(count_alive(last), 2);

    assert_status(daemon_stop(SIGTERM), 0);
    assert_int_equal(count_alive(last), 0);
}

static void a_double_fork_ends_with_its_member_in_a_cgroup(void **state) {
    daemon_start_delegated();
    assert_nothing_escapes();
}

static void a_double_fork_ends_with_its_member_as_an_ordinary_user(void **state) {
    daemon_start(&(struct daemon_options){.uid = geteuid() == 0 ? TEST_UID : 0});
    assert_false(feature_is_in_use("cgroups"));
    assert_nothing_escapes();
}

static void fork_a_bystander(void) {
    pid_t pid = fork();

    if (pid == 0) {
        setsid();
        execlp("sleep", "sleep", "60", NULL);
        _exit(1);
    }
    test_write_text(test_path("bystander"), test_format("%d", pid));
}

static void a_child_that_the_daemon_inherited_is_left_alone(void **state) {
    daemon_start(&(struct daemon_options){.prepare = fork_a_bystander});
    pid_t bystander = (pid_t)strtol(test_read_file(test_path("bystander"), NULL), NULL, 10);

    wait_until(getsid(bystander) == bystander);
    assert_nothing_escapes();
    assert_true(process_is_alive(bystander));
    assert_syscall(kill(bystander, SIGKILL));
}

static size_t count_cgroups(const char *root) {
    glob_t found;

    if (glob(test_format("%s/*/cgroup.procs", root), 0, NULL, &found) != 0)
        return 0;

    size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

static char *cgroup_of(pid_t pid) {
    return test_read_file(test_format("/proc/%d/cgroup", pid), NULL);
}

static void each_process_has_a_cgroup_for_as_long_as_it_lives(void **state) {
    const char *root = daemon_start_delegated();

    cluster_form("name: m\nmembers: {a: {exec: [%s, escape, a], instances: 2, " ONCE "}}",
                 test_program("culprit"));
    daemon_await_output("escaped", 4);
    assert_contains(cgroup_of(member_pid("m", "a")), "/m:a:1\n");
    assert_contains(cgroup_of(daemon_pid()), "/daemon\n");
    assert_int_equal(count_cgroups(root), 3);

    assert_syscall(kill(member_pid("m", "a"), SIGKILL));
    wait_until(count_cgroups(root) == 2);
}

/* On a hybrid machine such a member shares the daemon's own memory cgroup. */
static void a_member_without_a_limit_does_not_cost_the_next_daemon_its_limits(void **state) {
    daemon_start_delegated();
    skip_without("memory-cgroup");
    cluster_form(SLEEPER, "");

    assert_status(ctl("daemon-reexec"), 0);
    assert_true(feature_is_in_use("memory-cgroup"));
}

static void assert_left_as_it_is(const char *root, const char *reason) {
    daemon_start(&(struct daemon_options){.prepare = cgroup_enter});
    assert_contains(ctl_fails("create", manifest_write(SLEEPER, "limits: {memory: 64MiB}")),
                    reason);

    cluster_form(SLEEPER, "");
    assert_int_equal(count_cgroups(root), 0);
    assert_string_equal(cgroup_of(member_pid("m", "a")), cgroup_of(daemon_pid()));
    assert_contains(text_at(feature("cgroups"), "reason"), reason);
}

static void root_does_not_arrange_a_cgroup_that_is_not_delegated(void **state) {
    assert_left_as_it_is(cgroup_make(false), "is not delegated");
}

static int occupy_cgroup(void *unused) {
    cgroup_enter();
    test_write_text(test_path("occupied"), "");
    return pause();
}

static void root_does_not_arrange_a_cgroup_that_is_delegated_to_another(void **state) {
    const char *root = cgroup_make(true);
    char *occupied = test_path("occupied");

    child_fork(occupy_cgroup, NULL);
    wait_until(test_exists(occupied));
    assert_left_as_it_is(root, "other processes share");
}

static void the_limit_on_files_is_applied_or_refused(void **state) {
    daemon_start(&(struct daemon_options){.files = 512});
    assert_contains(ctl_fails("create", manifest_write(SLEEPER, "limits: {files: 513}")),
                    "hard limit of 512");

    cluster_create("name: m\nmembers: {a: {exec: [sh, -c, 'echo $(ulimit -Sn) of $(ulimit -Hn)'],"
                   " limits: {files: 40}}}");
    daemon_await_output("40 of 40\n", 1);
}

static void doctor_names_members_with_neither_a_user_nor_a_sandbox(void **state) {
    skip_unless_root("run a member as another user");
    daemon_start(NULL);
    skip_without("landlock");
    cluster_form("name: m\nmembers:\n  bare: {exec: [sleep, '600']}\n"
                 "  root: {exec: [sleep, '600'], user: root}\n"
                 "  user: {exec: [sleep, '600'], user: '%d'}\n"
                 "  boxed: {exec: [sleep, '600'], sandbox: {}}",
                 TEST_UID);

    assert_true(feature_is_in_use("root"));
    assert_string_equal(
        dump_at(ctl_json("doctor"), "unconfined"),
        "[{\"cluster\":\"m\",\"role\":\"bare\"},{\"cluster\":\"m\",\"role\":\"root\"}]");
    assert_contains(ctl("doctor").out, "\n    m bare\n");
}

static void doctor_says_what_an_ordinary_user_goes_without(void **state) {
    static const char *const missing[] = {"root", "io_uring", "cgroups", "bpf", "journal"};

    daemon_start(
        &(struct daemon_options){.uid = geteuid() == 0 ? TEST_UID : 0, .no_io_uring = true});
    char *text = assert_status(ctl("doctor"), 0).out;

    for (size_t i = 0; i < sizeof(missing) / sizeof(*missing); i++) {
        assert_contains(text, test_format("%-17s not in use", missing[i]));
        assert_contains(text, text_at(feature(missing[i]), "without"));
    }
}

static void doctor_needs_no_running_daemon(void **state) {
    struct outcome outcome = test_run(ARGV("env", test_format("TMPDIR=%s", test_folder()),
                                           test_format("CLUSTER_RUNTIME_DIR=%s", test_path("none")),
                                           test_program("clusterctl"), "doctor"));

    assert_contains(assert_status(outcome, 0).out, "seccomp");
    assert_contains(outcome.err, "no clusterd is running");
    assert_string_equal(test_run(ARGV("ls", "-A", test_folder())).out, "");
}

static void assert_its_own_tracer_holds_nothing_up(void) {
    cluster_form("name: m\nmembers: {a: {exec: [%s, be_traced], " ONCE "}}",
                 shared_program("culprit"));
    daemon_await_output("tracer ", 1);
    if (strstr(daemon_output(), "tracer refused"))
        test_skip("skipped: this machine does not allow ptrace");

    assert_syscall(kill(member_pid("m", "a"), SIGKILL));
    assert_string_equal(text_at(await_crash("m", 1), "kind"), "killed");
}

static void a_member_that_its_child_traces_is_reaped_in_a_cgroup(void **state) {
    daemon_start_delegated();
    assert_its_own_tracer_holds_nothing_up();
}

static void a_member_that_its_child_traces_is_reaped_without_a_cgroup(void **state) {
    daemon_start(NULL);
    assert_its_own_tracer_holds_nothing_up();
}

static void a_member_that_a_debugger_holds_departs_and_restarts_once_let_go(void **state) {
    daemon_start(NULL);
    cluster_form(SLEEPER, "restart: {backoff_base: 1ms}");
    pid_t pid = member_pid("m", "a");

    assert_true(pid > 0);
    if (ptrace(PTRACE_SEIZE, pid, 0, 0) < 0)
        test_skip("skipped: this machine does not allow ptrace");
    assert_syscall(kill(pid, SIGKILL));
    assert_int_equal(number_at(await_member("m", "a", "state", "departed"), "restarts"), 0);

    assert_syscall(waitpid(pid, NULL, __WALL));
    assert_int_equal(number_at(await_member("m", "a", "state", "joined"), "restarts"), 1);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_double_fork_ends_with_its_member_in_a_cgroup),
        TEST(a_double_fork_ends_with_its_member_as_an_ordinary_user),
        TEST(a_child_that_the_daemon_inherited_is_left_alone),
        TEST(each_process_has_a_cgroup_for_as_long_as_it_lives),
        TEST(a_member_without_a_limit_does_not_cost_the_next_daemon_its_limits),
        TEST(root_does_not_arrange_a_cgroup_that_is_not_delegated),
        TEST(root_does_not_arrange_a_cgroup_that_is_delegated_to_another),
        TEST(the_limit_on_files_is_applied_or_refused),
        TEST(doctor_names_members_with_neither_a_user_nor_a_sandbox),
        TEST(doctor_says_what_an_ordinary_user_goes_without),
        TEST(doctor_needs_no_running_daemon),
        TEST(a_member_that_its_child_traces_is_reaped_in_a_cgroup),
        TEST(a_member_that_its_child_traces_is_reaped_without_a_cgroup),
        TEST(a_member_that_a_debugger_holds_departs_and_restarts_once_let_go),
    };

    return RUN_TESTS(tests);
}
