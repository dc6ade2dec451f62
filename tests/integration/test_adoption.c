/* The daemon is killed, and its successor takes over members of every kind with their channels. */
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "adoption_fixture.h"
#include "support/schema.h"

#define JOURNAL "run/pages/@journal"

static void no_call_fails_and_nobody_restarts_under_load(void **state) {
    daemon_first(0);
    cluster_form("name: m\n" PATIENT "members: {a: {exec: [%s]}, b: {exec: [%s]}}\n"
                 "channels: [{host: a, guest: b}]",
                 test_program("echo-host"), test_program("echo-plugin"));
    await_more_calls();
    char *before = snapshot();

    daemon_replace();
    daemon_replace();
    assert_contains(await_more_calls(), " failed=0 wrong=0");
    assert_string_equal(snapshot(), before);

    json_t *adoptions = events_of_kind("adoption");
    assert_int_equal(json_array_size(adoptions), 2);
    assert_int_equal(number_at(json_array_get(adoptions, 1), "running"), 2);
    assert_all_match_schema(adoptions, "event", "");
    expect_proven_revoke("[]");
}

static void check_members_of_every_kind(uid_t uid) {
    daemon_first(uid);
    cluster_create("name: m\n" PATIENT "members:\n"
                   "  me: {%s}\n"
                   "  boxed: {%s, " BOXED ", " AT_ONCE "}\n"
                   "  many: {%s, instances: 2}\n"
                   "  wrapped: {exec: [sh, -c, '%s; true']}\n"
                   "  plain: {" SLEEPER "}\n"
                   "channels: [{host: me, guest: boxed}, {host: me, guest: wrapped},"
                   " {host: boxed, guest: many}]",
                   OURSELVES, PUPPET(""), PUPPET(""), shared_program("puppet"));

    struct self *self = self_join("me");
    cluster_peer *boxed = membership_peer(self->member, "boxed");
    cluster_peer *wrapped = membership_peer(self->member, "wrapped");
    cluster_peer *extra;

    assert_ok(cluster_member_open_channel(self->member, wrapped, &extra));
    assert_ok(call_echo(extra));
    daemon_await_output("many connected boxed", 2);
    char *before = snapshot();

    daemon_kill();
    assert_ok(call_echo(boxed));
    daemon_next();
    assert_string_equal(snapshot(), before);
    assert_ok(call_echo(extra));
    cluster_peer_unref(extra);

    /* Both lines are up again: ours takes a question, and the sandboxed one a new channel. */
    assert_ok(cluster_member_open_channel(self->member, boxed, &extra));
    assert_ok(call_echo(extra));
    cluster_peer_unref(extra);

    crash_and_await_restart("boxed", SIGKILL);
    serve_until(self->loop, call_echo(boxed) == 0);
    assert_int_equal(number_at(member_status("m", "boxed"), "incarnation"), 2);
    expect_proven_revoke("[]");
    await_lifecycle("plain", "stopped");
}

static void members_of_every_kind_are_adopted(void **state) {
    check_members_of_every_kind(0);
}

static void an_ordinary_users_daemon_adopts_them_too(void **state) {
    check_members_of_every_kind(TEST_UID);
}

static void outside_programs_are_adopted_even_in_another_pid_namespace(void **state) {
    skip_unless_root("make a pid namespace");
    daemon_first(0);
    cluster_create("name: m\n" PATIENT "members: {a: {%1$s}, b: {%2$s}, c: {%2$s}}\n"
                   "channels: [{host: a, guest: b}]",
                   PUPPET(""), OURSELVES);
    struct child *b = child_start(ARGV("unshare", "--pid", "--kill-child", test_program("puppet"),
                                       "--cluster=m", "--role=b"));
    struct child *c =
        child_start(ARGV(test_program("clusterctl"), "join", "m", "c", "--", "sleep", "600"));
    child_wait_line(b, "b connected a");
    char *before = snapshot();

    daemon_replace();
    assert_string_equal(snapshot(), before);
    child_signal(c, SIGKILL);
    await_member("m", "c", "state", "departed");
    expect_proven_revoke("[]");
    child_wait_line(b, "b ended EKEYREVOKED");
}

static void a_member_that_attaches_while_no_daemon_runs_waits_for_the_next(void **state) {
    char *late = script("late", test_format("until [ -e go ]; do sleep 0.01; done; : >going\n"
                                            "exec %s",
                                            test_program("puppet")));

    daemon_first(0);
    cluster_create("name: m\n" PATIENT
                   "members: {a: {%s}, b: {%s}}\nchannels: [{host: a, guest: b}]",
                   PUPPET(""), late);
    daemon_await_output("a joined", 1);
    daemon_kill();
    test_write_text(test_path("go"), "");
    wait_until(test_exists(test_path("going")));

    daemon_next();
    daemon_await_output("b connected a", 1);
    assert_int_equal(restarts_of("b"), 0);
}

static void a_question_outlasts_a_short_gap_and_fails_in_a_long_one(void **state) {
    cluster_record *record;

    daemon_first(0);
    cluster_create("name: m\nmembers: {me: {%s}}", OURSELVES);
    struct self *self = self_join("me");

    daemon_kill();
    assert_error(cluster_member_record(self->member, &record), -ECONNRESET);
    assert_ok(cluster_member_status(self->member));

    daemon_next();
    daemon_replace();
    assert_ok(cluster_member_record(self->member, &record));
    cluster_record_free(record);
}

static unsigned fatal_call;

/* Members inherit this, so the call must be one that only the daemon makes. */
static void die_at_call(void) {
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, fatal_call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };

    assert_syscall(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}));
    assert_syscall(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    assert_syscall(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
                         &(struct sock_fprog){sizeof(filter) / sizeof(filter[0]), filter}));
}

/* Returns what it has logged. */
static char *run_daemon_until(unsigned call, char *const *arguments) {
    fatal_call = call;
    struct child *doomed =
        daemon_launch(&(struct daemon_options){.prepare = die_at_call, .arguments = arguments});

    return assert_status(child_wait(doomed), 128 + SIGSYS).err;
}

static void successors_that_die_at_work_lose_nothing(void **state) {
    daemon_first(0);
    form_pair(PATIENT, PUPPET(""), PUPPET(""));
    char *before = snapshot();
    daemon_kill();

    /* As it takes the members' descriptors, and as it is about to read their answers. */
    assert_null(strstr(run_daemon_until(SYS_pidfd_getfd, NULL), "adopting m"));
    assert_contains(run_daemon_until(SYS_recvmsg, NULL), "adopting m");

    daemon_next();
    assert_string_equal(snapshot(), before);
    assert_null(strstr(daemon_output(), " lost "));
    expect_proven_revoke("[]");
}

static void check_start_cut_short(unsigned call, bool was_welcoming) {
    char *manifest = manifest_write("name: m\n" PATIENT "members: {a: {%1$s}, b: {%1$s}}\n"
                                    "channels: [{host: a, guest: b}]",
                                    PUPPET(""));
    char *count = test_format("grep -lsxz CLUSTER_RUNTIME_DIR=%s $(grep -lsxz CLUSTER_NAME=m "
                              "/proc/[0-9]*/environ) /dev/null | wc -l",
                              test_path("run"));

    run_daemon_until(call, ARGV("--manifest", manifest));
    daemon_first(0);
    daemon_await_output("a connected b", 1);
    wait_until(same_text(test_run(ARGV("sh", "-c", count)).out, "2\n"));
    assert_int_equal(number_at(member_status("m", "a"), "incarnation"), was_welcoming ? 1 : 2);
    assert_int_equal(restarts_of("a") + restarts_of("b"), 0);
    expect_proven_revoke("[]");
}

/* It stamps a process between making it and journalling its number. */
static void a_process_that_was_never_journalled_is_replaced_at_no_cost(void **state) {
    check_start_cut_short(SYS_fstatfs, false);
}

/* It stamps a member's page between reading its ATTACH and answering. */
static void a_member_that_was_never_welcomed_asks_again(void **state) {
    check_start_cut_short(SYS_name_to_handle_at, true);
}

static void start_with(const char *manifest) {
    daemon_start(&(struct daemon_options){.arguments = ARGV("--manifest", manifest)});
}

static void a_successor_with_a_manifest_keeps_what_runs(void **state) {
    char *manifest = manifest_write("name: m\nmembers: {a: {" SLEEPER "}}");

    start_with(manifest);
    pid_t pid = running_pid("a");
    daemon_kill();
    start_with(manifest);
    assert_int_equal(running_pid("a"), pid);

    daemon_kill();
    assert_contains(assert_status(child_wait(daemon_launch(&(struct daemon_options){
                                      .arguments = ARGV("--manifest", test_path("none"))})),
                                  1)
                        .err,
                    "leaving all members running");

    start_with(manifest_write("name: m\nmembers: {b: {" SLEEPER "}}"));
    assert_contains(daemon_output(), "m runs on with the manifest that it was formed from");
    assert_int_equal(running_pid("a"), pid);

    assert_status(daemon_stop(SIGTERM), 0);
    assert_false(process_is_alive(pid));
    daemon_start(NULL);
    assert_int_equal(json_array_size(ctl_json("list")), 0);
}

static void a_stop_that_was_cut_short_is_finished_first(void **state) {
    char *exec = script("a", test_format("[ -e again ] && exec sleep 600\n"
                                         ": >again; exec %s --deaf --linger",
                                         test_program("puppet")));
    char *manifest = manifest_write("name: m\nmembers: {a: {%s, stop_timeout: 60s}}", exec);

    start_with(manifest);
    daemon_await_output("a joined", 1);
    pid_t pid = running_pid("a");
    assert_syscall(kill(daemon_pid(), SIGTERM));
    daemon_await_output("a ended", 1);
    daemon_kill_at_once();

    /* The new generation waits for the process of the old. */
    start_with(manifest);
    long long generation = number_at(ctl_json("status", "m"), "generation");
    pid_t early = member_pid("m", "a");
    assert_syscall(kill(pid, SIGKILL));
    assert_int_equal(generation, 2);
    assert_int_equal(early, 0);
    assert_int_not_equal(running_pid("a"), pid);
}

static void change_journal(size_t offset) {
    size_t size;
    char *bytes = test_read_file(test_path(JOURNAL), &size);

    bytes[offset] ^= 2;
    test_write_file(test_path(JOURNAL), bytes, size);
}

static void a_journal_of_another_version_is_refused_and_of_another_boot_discarded(void **state) {
    const size_t version = 8, boot_id = 12;

    daemon_first(0);
    cluster_form("name: m\nmembers: {a: {" SLEEPER "}}");
    pid_t pid = running_pid("a");
    daemon_kill();

    change_journal(version);
    assert_contains(assert_status(child_wait(daemon_launch(NULL)), 1).err,
                    "it is of version 3, and this clusterd reads version 1");
    assert_true(test_exists(test_path("run/pages/m.1")));

    change_journal(boot_id);
    daemon_next();
    assert_int_equal(json_array_size(ctl_json("list")), 0);
    assert_false(test_exists(test_path("run/pages/m.1")));
    assert_true(process_is_alive(pid));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(no_call_fails_and_nobody_restarts_under_load),
        TEST(members_of_every_kind_are_adopted),
        TEST(an_ordinary_users_daemon_adopts_them_too),
        TEST(outside_programs_are_adopted_even_in_another_pid_namespace),
        TEST(a_member_that_attaches_while_no_daemon_runs_waits_for_the_next),
        TEST(a_question_outlasts_a_short_gap_and_fails_in_a_long_one),
        TEST(successors_that_die_at_work_lose_nothing),
        TEST(a_process_that_was_never_journalled_is_replaced_at_no_cost),
        TEST(a_member_that_was_never_welcomed_asks_again),
        TEST(a_successor_with_a_manifest_keeps_what_runs),
        TEST(a_stop_that_was_cut_short_is_finished_first),
        TEST(a_journal_of_another_version_is_refused_and_of_another_boot_discarded),
    };

    return RUN_TESTS(tests);
}
