/* Members' output: in files, in the journal, and through `clusterctl logs` and `clusterctl run`. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/macros.h"
#include "machine.h"

static char *write_script(const char *name, const char *body) {
    test_write_text(test_path(name), test_format("#!/bin/sh\n%s\n", body));
    assert_syscall(chmod(test_path(name), 0755));
    return test_path(name);
}

static void create_with_script(const char *body) {
    cluster_form("name: m\nmembers: {a: {exec: [%s], restart: {backoff_base: 1ms}}}",
                 write_script("script", body));
}

static char *logs(void) {
    return assert_status(ctl("logs", "m", "a"), 0).out;
}

static void logs_shows_both_streams_and_lets_no_escape_through(void **state) {
    daemon_start(NULL);
    create_with_script("printf '\\033[2J\\r\\302\\233\\377\\0\\tcaf\\303\\251\\n'; printf end >&2");
    await_state("m", "revoked");

    assert_string_equal(logs(), "\\x1b[2J\\x0d\\xc2\\x9b\\xff\\x00\tcaf\xc3\xa9\nend\n");
    assert_contains(ctl("logs", "m", "a", "--json").out, "\n{\"role\":\"a\",\"line\":\"end\"}\n");
}

static void logs_follows_a_role_across_a_restart(void **state) {
    daemon_start(NULL);
    create_with_script("echo \"I am $$.\"; exec sleep 600");
    struct child *follower =
        child_start(ARGV(test_program("clusterctl"), "logs", "--follow", "m", "a"));
    pid_t first = member_pid("m", "a");

    child_wait_line(follower, test_format("I am %d.", first));
    assert_syscall(kill(first, SIGKILL));
    char *line = child_wait_line(follower, "I am");
    assert_string_equal(line, test_format("I am %d.", member_pid("m", "a")));
}

static uint64_t room_taken(const char *path) {
    struct stat status;

    assert_syscall(stat(path, &status));
    return (uint64_t)status.st_blocks * 512;
}

static void a_flood_takes_bounded_room_and_its_end_is_kept_whole(void **state) {
    daemon_start(NULL);
    create_with_script("seq 1000000 1999999");
    await_state("m", "revoked");
    wait_until(room_taken(test_path("run/history/output/m:a")) <= 2 * MIB);

    char *text = logs();
    size_t size = strlen(text);
    assert_in_range(size, MIB - 8, 2 * MIB);
    assert_int_equal(strtol(text, NULL, 10), 2000000 - size / 8);
    assert_string_equal(text + size - 8, "1999999\n");
}

static void a_member_prints_on_after_the_daemon_is_killed(void **state) {
    char *gate = test_path("gate");

    assert_syscall(mkfifo(gate, 0600));
    daemon_start(NULL);
    create_with_script(test_format("read word <%s; echo $word; echo $word again >&2", gate));
    daemon_stop(SIGKILL);

    int fd;
    wait_until((fd = open(gate, O_WRONLY | O_NONBLOCK | O_CLOEXEC)) >= 0);
    assert_syscall(write(fd, "alive\n", 6));
    close(fd);
    wait_until(same_text(test_read_file(test_path("run/history/output/m:a"), NULL),
                         "alive\nalive again\n"));
}

static struct sockaddr_un journal = {AF_UNIX};

/* As systemd starts a service. */
static void connect_stderr_to_journal(void) {
    int fd = assert_syscall(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
    struct stat status;

    assert_syscall(connect(fd, (struct sockaddr *)&journal, sizeof(journal)));
    assert_syscall(dup2(fd, STDERR_FILENO));
    assert_syscall(fstat(fd, &status));
    setenv("JOURNAL_STREAM",
           test_format("%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino), 1);
}

/* Takes the next stream, and reads it until `part` has come. */
static char *read_stream(int listener, const char *part) {
    char *text = test_alloc(4 * KIB);
    int stream;

    wait_until((stream = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC)) >= 0);
    wait_until(read(stream, text + strlen(text), 4 * KIB - 1 - strlen(text)) > 0 &&
               strstr(text, part));
    close(stream);
    return text;
}

static int bind_journal(const char *name, int type) {
    int fd = assert_syscall(socket(AF_UNIX, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));

    snprintf(journal.sun_path, sizeof(journal.sun_path), "%s", test_path(name));
    assert_syscall(bind(fd, (struct sockaddr *)&journal, sizeof(journal)));
    return fd;
}

static char *await_entry(int entries, const char *part) {
    char *text = test_alloc(4 * KIB);

    wait_until(recv(entries, memset(text, 0, 4 * KIB), 4 * KIB - 1, 0) > 0 && strstr(text, part));
    return text;
}

static void under_systemd_output_goes_straight_to_the_journal(void **state) {
    int entries = bind_journal("socket", SOCK_DGRAM);
    int listener = bind_journal("stdout", SOCK_STREAM);

    assert_syscall(listen(listener, 4));
    struct child *daemon =
        daemon_launch(&(struct daemon_options){.prepare = connect_stderr_to_journal});
    read_stream(listener, "ready");

    create_with_script("echo out; echo err >&2; exec sleep 600");
    assert_string_equal(read_stream(listener, "err\n"), "m:a\n\n6\n1\n0\n0\n0\nout\nerr\n");
    assert_true(feature_is_in_use("journal"));
    assert_false(test_exists(test_path("run/history/output")));

    write_script("mock/journalctl", "printf '\\033%s\\n' \"$*\"");
    char *shown = test_run(ARGV("env", test_format("PATH=%s", test_path("mock")),
                                test_program("clusterctl"), "logs", "m", "a"))
                      .out;
    assert_contains(shown, "\\x1b--");
    assert_contains(shown, " --no-tail --identifier m:a\n");
    shown = test_run(ARGV("env", test_format("PATH=%s", test_path("mock")),
                          test_program("clusterctl"), "logs", "-fn3", "m", "a"))
                .out;
    assert_contains(shown, " --lines=3 --identifier m:a --follow\n");

    /* Events go to that same journal, and not to the machine's. */
    ctl_json("revoke", "m", "--reason", "a\nPRIORITY=0");
    assert_contains(await_entry(entries, "\nCLUSTER_KIND=revoke\n"),
                    "\nCLUSTER_REASON=a\\x0aPRIORITY=0\n");

    close(entries);
    close(listener);
    child_signal(daemon, SIGTERM);
    assert_status(child_wait(daemon), 0);
}

static struct child *run(const char *members) {
    test_write_text(test_path("m.yaml"),
                    test_format("version: 1\nname: m\nmembers: %s\n", members));
    assert_syscall(mkdir(test_path("tmp"), 0700));
    return child_start(ARGV("env", test_format("TMPDIR=%s", test_path("tmp")),
                            test_program("clusterctl"), "run", test_path("m.yaml")));
}

static void assert_nothing_is_left(void) {
    assert_syscall(rmdir(test_path("tmp")));
    assert_false(test_exists(test_path("m.yaml.minisig")));
}

static void run_shows_output_by_role_and_ctrl_c_leaves_nothing(void **state) {
    write_script("script", "trap 'echo farewell; exit' TERM; echo \"I am $$\"; sleep 600 & wait");
    struct child *child = run("{greeter: {exec: [./script]}}");
    char *line = child_wait_line(child, " greeter  | I am ");
    pid_t pid = (pid_t)strtol(strrchr(line, ' '), NULL, 10);

    assert_int_equal(strspn(line, "0123456789:."), strlen("00:00:00.000"));
    assert_syscall(kill(-child_pid(child), SIGINT));
    assert_contains(assert_status(child_wait(child), 0).out, " greeter  | farewell\n");
    assert_false(process_is_alive(pid));
    assert_nothing_is_left();
}

static void run_ends_well_when_its_members_have(void **state) {
    assert_contains(assert_status(child_wait(run("{a: {exec: [printf, done]}}")), 0).out,
                    "| done\n");
    assert_nothing_is_left();
}

static void run_fails_when_a_member_has_failed_for_good(void **state) {
    struct outcome outcome = child_wait(run("{a: {exec: ['false'], restart: {policy: never}}}"));

    assert_contains(assert_status(outcome, 1).err, "a exited with status 1");
    assert_nothing_is_left();
}

static void run_leaves_nothing_when_the_cluster_is_refused(void **state) {
    assert_contains(assert_status(child_wait(run("{a: {exec: [./missing]}}")), 1).err,
                    "cannot find");
    assert_nothing_is_left();
}

static void the_daemon_of_run_says_nothing_to_the_callers_service_manager(void **state) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    char heard[256] = "";

    snprintf(address.sun_path, sizeof(address.sun_path), "%s", test_path("notify"));
    int manager = assert_syscall(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    assert_syscall(bind(manager, (struct sockaddr *)&address, sizeof(address)));
    test_write_text(test_path("m.yaml"), "version: 1\nname: m\nmembers: {a: {exec: ['true']}}\n");

    struct outcome run = test_run(ARGV("env", test_format("NOTIFY_SOCKET=%s", address.sun_path),
                                       test_program("clusterctl"), "run", test_path("m.yaml")));
    recv(manager, heard, sizeof(heard) - 1, MSG_DONTWAIT);
    close(manager);
    assert_status(run, 0);
    assert_string_equal(heard, "");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(logs_shows_both_streams_and_lets_no_escape_through),
        TEST(logs_follows_a_role_across_a_restart),
        TEST(a_flood_takes_bounded_room_and_its_end_is_kept_whole),
        TEST(a_member_prints_on_after_the_daemon_is_killed),
        TEST(under_systemd_output_goes_straight_to_the_journal),
        TEST(run_shows_output_by_role_and_ctrl_c_leaves_nothing),
        TEST(run_ends_well_when_its_members_have),
        TEST(run_fails_when_a_member_has_failed_for_good),
        TEST(run_leaves_nothing_when_the_cluster_is_refused),
        TEST(the_daemon_of_run_says_nothing_to_the_callers_service_manager),
    };

    return RUN_TESTS(tests);
}
