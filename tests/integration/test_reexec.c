/* Upgrading the daemon in place, and members that are there before it. */
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "adoption_fixture.h"
#include "support/schema.h"

/* As a package manager does it: the new file takes the old one's name. */
static void install(const void *program, size_t size) {
    test_write_file(test_path("new"), program, size);
    assert_syscall(chmod(test_path("new"), 0755));
    assert_syscall(rename(test_path("new"), test_path("bin/clusterd")));
}

static void install_this_build(void) {
    size_t size;
    const char *program = test_read_file(test_program("clusterd"), &size);

    install(program, size);
}

static ino_t inode_of(const char *path) {
    struct stat status;

    assert_syscall(stat(path, &status));
    return status.st_ino;
}

static char *limits_of(pid_t pid) {
    return test_read_file(test_format("/proc/%d/limits", pid), NULL);
}

static void the_new_program_takes_over_with_the_same_pid_socket_and_children(void **state) {
    daemon_first(TEST_UID);
    form_pair(PATIENT, PUPPET("--hide"), test_format("%s, " AT_ONCE, PUPPET("--hide")));
    ino_t socket = inode_of(test_path("run/control"));
    char *before = snapshot();
    pid_t b = running_pid("b");
    char *limits = limits_of(b);

    install_this_build();
    json_t *answer = ctl_json("daemon-reexec");
    assert_int_equal(number_at(answer, "pid"), daemon_pid());
    assert_int_equal(inode_of(test_format("/proc/%d/exe", daemon_pid())),
                     inode_of(test_path("bin/clusterd")));
    assert_all_match_schema(parse_json(test_format("[%s]", ctl("daemon-reexec", "--json").out)),
                            "reports", "daemon-reexec");
    assert_int_equal(inode_of(test_path("run/control")), socket);
    assert_string_equal(snapshot(), before);
    assert_null(strstr(daemon_output(), " lost "));
    assert_contains(
        assert_status(child_wait(daemon_launch(&(struct daemon_options){.uid = TEST_UID})), 1).err,
        "another clusterd is running");

    crash_and_await_restart("b", SIGABRT);
    assert_string_equal(text_at(only_event("crash"), "crash"), "abort");
    assert_false(test_exists(test_format("/proc/%d", b)));
    assert_string_equal(limits_of(running_pid("b")), limits);
    daemon_await_output("a connected b", 2);
    expect_proven_revoke("[]");
}

static void upgrades_leak_no_descriptor(void **state) {
    daemon_first(0);
    form_pair(PATIENT, PUPPET(""), PUPPET(""));
    size_t before = test_count_descriptors(daemon_pid());

    for (int i = 0; i < 3; i++)
        ctl_json("daemon-reexec");
    wait_until(test_count_descriptors(daemon_pid()) <= before);
}

static void a_program_that_is_missing_or_broken_changes_nothing(void **state) {
    static const char foreign[] = "#!/bin/sh\nexit 0\n";
    static const char failing[] = "#!/bin/sh\necho libfoo is missing >&2; exit 127\n";

    daemon_first(TEST_UID);
    cluster_form("name: m\nmembers: {a: {" SLEEPER "}}");
    char *before = snapshot();

    assert_syscall(unlink(test_path("bin/clusterd")));
    assert_contains(ctl_fails("daemon-reexec"), "No such file");
    install(test_read_file(test_program("clusterd"), NULL), 4096);
    assert_contains(ctl_fails("daemon-reexec"), "clusterd goes on as it was");
    install(foreign, strlen(foreign));
    assert_contains(ctl_fails("daemon-reexec"), "a trial run of it failed");
    install(failing, strlen(failing));
    assert_contains(ctl_fails("daemon-reexec"), "libfoo is missing");
    assert_contains(assert_status(ctl_as(TEST_OTHER_UID, "daemon-reexec"), 1).err,
                    "permission denied");

    assert_string_equal(snapshot(), before);
    install_this_build();
    ctl_json("daemon-reexec");
}

static void a_source_that_is_gone_does_not_end_the_daemon(void **state) {
    char *manifest = manifest_write("name: m\nmembers: {a: {" SLEEPER "}}");

    daemon_start(&(struct daemon_options){.arguments = ARGV("--manifest", manifest)});
    pid_t pid = running_pid("a");
    ctl_json("daemon-reexec");

    assert_syscall(unlink(manifest));
    assert_contains(ctl_fails("daemon-reexec"), manifest);
    assert_int_equal(running_pid("a"), pid);
}

static bool is_watching(pid_t pid) {
    char *command = test_format("cat /proc/%d/fdinfo/* | grep -q '^inotify wd'", pid);

    return test_run(ARGV("sh", "-c", command)).status == 0;
}

static void members_can_wait_for_a_daemon_whose_folder_is_not_even_there(void **state) {
    char *manifest = manifest_write("name: m\n" PATIENT "members: {a: {%1$s}, b: {%1$s}}\n"
                                    "channels: [{host: a, guest: b}]",
                                    OURSELVES);
    char *folder = test_path("deep/run");

    assert_syscall(setenv("CLUSTER_RUNTIME_DIR", folder, 1));
    assert_contains(ctl_fails("join", "m", "a", "--wait", "--timeout", "20ms", "--", "true"),
                    "clusterd is not running");
    assert_status(ctl("join", "m", "a", "--timeout", "20ms", "--", "true"), 2);

    struct child *a = child_start(
        ARGV(test_program("clusterctl"), "join", "m", "a", "--wait", "--", test_program("puppet")));
    struct child *b =
        child_start(ARGV(test_program("puppet"), "--cluster=m", "--role=b", "--wait"));
    wait_until(is_watching(child_pid(a)) && is_watching(child_pid(b)));

    daemon_start(
        &(struct daemon_options){.runtime_dir = folder, .arguments = ARGV("--manifest", manifest)});
    child_wait_line(a, "a connected b");
    child_wait_line(b, "b connected a");
}

/* The trial run kills the member, so that it is the new code that finds the orphan. */
static void descendants_end_with_a_member_that_dies_during_the_upgrade(void **state) {
    daemon_first(TEST_UID);
    assert_syscall(chown(test_folder(), TEST_UID, TEST_UID));
    cluster_form("name: m\nmembers: {a: {%s, required: false, " NEVER "}}",
                 script("a", "env -i setsid sleep 600 & echo $! >id; mv id child; exec sleep 600"));
    wait_until(test_exists(test_path("child")));
    pid_t child = (pid_t)strtol(test_read_file(test_path("child"), NULL), NULL, 10);

    assert_syscall(chown(test_path("bin"), TEST_UID, TEST_UID));
    assert_syscall(rename(test_path("bin/clusterd"), test_path("bin/clusterd.real")));
    char *trial = test_format(
        "#!/bin/sh\nkill -KILL %d; mv \"$0.real\" \"$0\"; exec \"$0\" \"$@\"\n", running_pid("a"));
    install(trial, strlen(trial));
    ctl_json("daemon-reexec");
    wait_until(!test_exists(test_format("/proc/%d", child)));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(the_new_program_takes_over_with_the_same_pid_socket_and_children),
        TEST(upgrades_leak_no_descriptor),
        TEST(a_program_that_is_missing_or_broken_changes_nothing),
        TEST(a_source_that_is_gone_does_not_end_the_daemon),
        TEST(members_can_wait_for_a_daemon_whose_folder_is_not_even_there),
        TEST(descendants_end_with_a_member_that_dies_during_the_upgrade),
    };

    return RUN_TESTS(tests);
}
