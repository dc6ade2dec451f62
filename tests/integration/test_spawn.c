/* The processes that the daemon starts: what they start with, as whom, from what, and how often. */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/membership.h"

static char *write_script(const char *name, const char *body) {
    char *path = test_path(name);

    test_write_text(path, test_format("#!/bin/sh\n%s\n", body));
    assert_syscall(chmod(path, 0755));
    return path;
}

static char *sha256_of(const char *path) {
    return test_format("%.64s", assert_status(test_run(ARGV("sha256sum", path)), 0).out);
}

static char *proc_text(pid_t pid, const char *name) {
    size_t size;
    char *text = test_read_file(test_format("/proc/%d/%s", pid, name), &size);

    for (size_t i = 0; i < size; i++)
        if (text[i] == '\0')
            text[i] = '\n';
    return text;
}

static void a_member_gets_nothing_of_the_daemon_or_the_caller(void **state) {
    assert_syscall(setenv("SECRET_OF_THE_CALLER", "1", 1));
    signal(SIGUSR1, SIG_IGN);
    daemon_start(NULL);
    signal(SIGUSR1, SIG_DFL);
    cluster_form("name: m\nmembers: {a: {exec: [sleep, '600'], env: {LEVEL: '3', HOME: /h}}}");

    pid_t pid = member_pid("m", "a");
    wait_until(strstr(proc_text(pid, "status"), "State:\tS"));
    char *environment = proc_text(pid, "environ");

    assert_null(strstr(environment, "SECRET"));
    assert_contains(environment, "\nCLUSTER_NAME=m\nCLUSTER_ROLE=a\n");
    assert_contains(environment, "\nLEVEL=3\nHOME=/h\n");
    assert_ptr_equal(strstr(environment, "\nHOME="), strstr(environment, "\nHOME=/h\n"));
    assert_contains(proc_text(pid, "status"),
                    "SigBlk:\t0000000000000000\nSigIgn:\t0000000000000000");
    assert_string_equal(test_run(ARGV("readlink", test_format("/proc/%d/cwd", pid))).out, "/\n");
    assert_string_equal(test_run(ARGV("ls", test_format("/proc/%d/fd", pid))).out, "0\n1\n2\n3\n");
    assert_int_equal(getsid(pid), pid);
}

static void a_spent_budget_revokes_the_cluster_and_reset_recovers(void **state) {
    char *script = write_script(
        "flaky", test_format("echo ran; [ -e %s ] && exec sleep 600; exit 3", test_path("mended")));

    daemon_start(NULL);
    cluster_create("name: m\nmembers:\n"
                   "  a: {exec: [%s], restart: {max_restarts: 2, backoff_base: 1ms}}\n"
                   "  b: {exec: [sleep, '600']}",
                   script);
    await_state("m", "revoked");
    daemon_await_output("ran\n", 3);

    json_t *failed = member_status("m", "a");
    assert_string_equal(text_at(failed, "lifecycle"), "failed");
    assert_int_equal(number_at(failed, "restarts"), 2);
    assert_contains(text_at(ctl_json("status", "m"), "reason"),
                    "a exited with status 3, and its restart budget is spent");
    await_member("m", "b", "lifecycle", "stopped");

    test_write_text(test_path("mended"), "");
    assert_int_equal(number_at(ctl_json("reset", "m"), "generation"), 2);
    await_state("m", "active");
}

static void an_optional_member_fails_alone(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers:\n"
                 "  a: {exec: [sleep, '600'], required: false, restart: {policy: never}}\n"
                 "  b: {exec: [sleep, '600']}");
    pid_t bystander = member_pid("m", "b");

    assert_syscall(kill(member_pid("m", "a"), SIGKILL));
    await_member("m", "a", "lifecycle", "failed");
    assert_string_equal(cluster_state("m"), "active");

    ctl_json("reset", "m", "a");
    await_member("m", "a", "lifecycle", "running");
    assert_int_equal(member_pid("m", "b"), bystander);
}

static void a_cluster_ends_when_its_last_member_has_finished(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {exec: ['true']}, b: {exec: [sleep, '600']}}");
    await_member("m", "a", "lifecycle", "stopped");
    assert_string_equal(cluster_state("m"), "active");

    cluster_create("name: n\nmembers: {a: {exec: ['true']}}");
    await_state("n", "revoked");
    assert_string_equal(text_at(ctl_json("status", "n"), "reason"), "no member is left or awaited");
}

static void a_program_that_cannot_be_executed_says_why(void **state) {
    daemon_start(NULL);
    test_write_text(test_path("junk"), "junk");
    assert_syscall(chmod(test_path("junk"), 0755));

    char *path =
        manifest_write("name: m\nmembers: {a: {exec: [./junk], restart: {policy: never}}}");
    assert_contains(ctl_fails("create", "--wait", path), "Exec format error");
}

static void a_member_runs_as_its_user_and_talks_to_a_host_of_another(void **state) {
    skip_unless_root("start a member as another user");
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {host: {%s}, a: {exec: [%s], user: '%d'}}\n"
                   "channels: [{host: host, guest: a}]",
                   OURSELVES, shared_program("puppet"), TEST_UID);
    assert_ok(call_echo(membership_peer(membership_join(membership_loop(), "m", "host"), "a")));

    char *status = proc_text(member_pid("m", "a"), "status");
    assert_contains(status, test_format("Uid:\t%1$d\t%1$d\t%1$d\t%1$d\n", TEST_UID));
    assert_contains(status, test_format("Gid:\t%1$d\t%1$d\t%1$d\t%1$d\n", TEST_UID));
    assert_contains(status, "Groups:\t \n");
}

static void a_daemon_that_cannot_change_user_refuses(void **state) {
    daemon_start(&(struct daemon_options){.uid = geteuid() == 0 ? TEST_UID : 0});
    assert_contains(
        ctl_fails("create", manifest_write("name: m\nmembers: {a: {exec: [id], user: '%d'}}",
                                           TEST_OTHER_UID)),
        "run it as root, or remove `user`");
}

static void a_pinned_program_runs_from_a_sealed_copy(void **state) {
    char *puppet = shared_program("puppet");

    daemon_start(NULL);
    cluster_create("name: m\nmembers: {host: {%s}, a: {exec: [./bin/puppet], sha256: '%s'}}\n"
                   "channels: [{host: host, guest: a}]",
                   OURSELVES, sha256_of(puppet));
    cluster_peer *peer = membership_peer(membership_join(membership_loop(), "m", "host"), "a");

    /* Writing to a program that runs from its file would fail, or crash it. */
    test_write_text(puppet, "overwritten");
    assert_ok(call_echo(peer));

    char *exe = test_format("/proc/%d/exe", member_pid("m", "a"));
    assert_contains(test_run(ARGV("readlink", exe)).out, "/memfd:puppet");
}

static void a_pinned_script_that_is_rewritten_never_runs(void **state) {
    char *script = write_script("script", "echo \"genuine $1\"; exec sleep 600");
    char *path = manifest_write("name: m\nmembers:\n  a: {exec: [./script, one], sha256: '%s',"
                                " restart: {max_restarts: 2, backoff_base: 1ms}}",
                                sha256_of(script));

    daemon_start(NULL);
    ctl_json("create", "--wait", path);
    daemon_await_output("genuine one", 1);
    assert_syscall(kill(member_pid("m", "a"), SIGKILL));
    daemon_await_output("genuine one", 2);

    write_script("script", "echo swapped; exec sleep 600");
    assert_syscall(kill(member_pid("m", "a"), SIGKILL));
    await_state("m", "revoked");
    assert_contains(text_at(ctl_json("status", "m"), "reason"), "does not have the pinned sha256");
    assert_contains(ctl_fails("create", path), "does not have the pinned sha256");
    assert_null(strstr(daemon_output(), "swapped"));
}

static void a_wrapper_script_passes_its_role_to_the_program_that_it_starts(void **state) {
    char *script =
        write_script("wrapper", test_format("%s; exec sleep 600", test_program("puppet")));

    daemon_start(NULL);
    cluster_create("name: m\nmembers: {host: {%s}, a: {exec: [%s]}}\n"
                   "channels: [{host: host, guest: a}]",
                   OURSELVES, script);
    cluster_loop *loop = membership_loop();
    cluster_peer *peer = membership_peer(membership_join(loop, "m", "host"), "a");

    assert_ok(call_echo(peer));
    assert_int_not_equal(cluster_peer_pid(peer), member_pid("m", "a"));
    assert_syscall(kill(cluster_peer_pid(peer), SIGKILL));
    serve_until(loop, cluster_peer_status(peer) == -ECONNRESET);
    await_member("m", "a", "state", "departed");
}

static void a_new_generation_starts_only_when_the_old_one_is_gone(void **state) {
    char *path = manifest_write("name: m\nmembers: {a: {exec: [%s, --deaf, --linger], "
                                "stop_timeout: 200ms}}",
                                test_program("puppet"));

    daemon_start(NULL);
    ctl_json("create", "--wait", path);
    daemon_await_output("a joined", 1);
    pid_t old = member_pid("m", "a");

    ctl_json("revoke", "m");
    ctl_json("create", "--wait", path);
    assert_false(process_is_alive(old));
}

static void a_wrapper_that_outlives_its_crashed_program_is_restarted(void **state) {
    char *script =
        write_script("wrapper", test_format("%s; exec sleep 600", test_program("puppet")));

    daemon_start(NULL);
    cluster_create("name: m\nmembers: {host: {%s}, a: {exec: [%s], restart: {backoff_base: 1ms}}}\n"
                   "channels: [{host: host, guest: a}]",
                   OURSELVES, script);
    cluster_loop *loop = membership_loop();
    cluster_peer *peer = membership_peer(membership_join(loop, "m", "host"), "a");

    assert_ok(call_echo(peer));
    pid_t wrapper = member_pid("m", "a");
    assert_syscall(kill(cluster_peer_pid(peer), SIGKILL));

    wait_until(number_at(member_status("m", "a"), "restarts") == 1);
    await_member("m", "a", "state", "joined");
    assert_false(process_is_alive(wrapper));
    assert_string_equal(text_at(json_array_get(events_of_kind("crash"), 0), "crash"), "unknown");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_member_gets_nothing_of_the_daemon_or_the_caller),
        TEST(a_spent_budget_revokes_the_cluster_and_reset_recovers),
        TEST(an_optional_member_fails_alone),
        TEST(a_cluster_ends_when_its_last_member_has_finished),
        TEST(a_program_that_cannot_be_executed_says_why),
        TEST(a_member_runs_as_its_user_and_talks_to_a_host_of_another),
        TEST(a_daemon_that_cannot_change_user_refuses),
        TEST(a_pinned_program_runs_from_a_sealed_copy),
        TEST(a_pinned_script_that_is_rewritten_never_runs),
        TEST(a_wrapper_script_passes_its_role_to_the_program_that_it_starts),
        TEST(a_new_generation_starts_only_when_the_old_one_is_gone),
        TEST(a_wrapper_that_outlives_its_crashed_program_is_restarted),
    };

    return RUN_TESTS(tests);
}
