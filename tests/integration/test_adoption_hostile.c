/* A member gains no right from losing its parent or its daemon, and cannot hold up the next one. */
#include <fcntl.h>
#include <linux/fuse.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "adoption_fixture.h"
#include "base/fd.h"
#include "machine.h"
#include "raw_member.h"

/* A shell script that runs clusterctl with each line that ask() gives it. */
static char *asker(void) {
    char *body = test_format("trap '' TERM; export CLUSTER_RUNTIME_DIR=$PWD/run; : >waiting\n"
                             "while :; do\n"
                             "  until [ -e question ]; do sleep 0.01; done\n"
                             "  words=$(cat question); rm question\n"
                             "  %s $words >said 2>&1; mv said answer\n"
                             "done",
                             test_program("clusterctl"));

    return script("asker", body);
}

static char *ask(const char *words) {
    unlink(test_path("answer"));
    test_write_text(test_path("draft"), words);
    assert_syscall(rename(test_path("draft"), test_path("question")));
    wait_until(test_exists(test_path("answer")));
    return test_read_file(test_path("answer"), NULL);
}

static void a_descendant_that_has_lost_its_parent_is_still_only_the_member(void **state) {
    daemon_start_delegated();
    asker();
    cluster_form("name: m\nmembers: {a: {%s, caps: [read]}}",
                 script("a", "(setsid ./asker &); : >orphaned; exec sleep 600"));
    wait_until(test_exists(test_path("orphaned")) && test_exists(test_path("waiting")));

    assert_contains(ask("list"), "a member has only the rights of its role");
    daemon_kill();
    daemon_start(&(struct daemon_options){.prepare = cgroup_enter});
    assert_contains(ask("daemon-reexec"), "a member has only the rights of its role");
    assert_contains(ask("status m"), "active");
}

static void an_adopted_member_that_is_revoked_does_not_become_an_operator(void **state) {
    daemon_first(0);
    cluster_form("name: m\nmembers: {a: {%s, stop_timeout: 60s}}", asker());
    pid_t pid = running_pid("a");
    wait_until(test_exists(test_path("waiting")));

    daemon_replace();
    ctl_json("revoke", "m");
    char *answer = ask("reset m");
    assert_syscall(kill(-pid, SIGKILL));
    assert_contains(answer, "once its membership has ended");
    assert_string_equal(cluster_state("m"), "revoked");
}

static void a_user_who_calls_during_adoption_is_judged_by_the_policies(void **state) {
    char *policy = manifest_write(
        "name: p\napplies_to: daemon\nrules: [{users: [%d], allow: [read]}]", TEST_UID);

    skip_unless_root("be another user");
    daemon_first(0);
    form_pair(PATIENT, PUPPET(""), PUPPET("--hang"));
    pid_t b = running_pid("b");
    assert_syscall(kill(daemon_pid(), SIGTERM));
    daemon_await_output("a ended", 1);
    daemon_kill_at_once();

    /* This one finishes that shutdown first, which takes until b is gone. */
    child_wait_line(
        daemon_launch(&(struct daemon_options){.arguments = ARGV("--manifest", policy)}),
        "adopting m");
    struct child *user = child_start_as(TEST_UID, ARGV(shared_program("clusterctl"), "list"));
    wait_until(child_has_exited(user) || test_count_sleeps(child_pid(user)) >= 0);
    assert_syscall(kill(b, SIGKILL));
    assert_status(child_wait(user), 0);
}

static void a_lease_on_a_segment_does_not_hold_up_the_successor(void **state) {
    struct control_message join = raw_join_message("m", "b");
    struct control_message attach = raw_attach_message();

    skip_unless_root("open a file by its handle");
    daemon_first(0);
    cluster_create("name: m\n" PATIENT "members: {a: {%s}, b: {%s}}\n"
                   "channels: [{host: a, guest: b}]",
                   PUPPET(""), OURSELVES);
    int socket = raw_connect(NULL);
    raw_send(socket, &join);
    int listener = raw_await(socket, CONTROL_RECALL)->fds[0];
    raw_send(socket, &attach);
    int segment = raw_await(socket, CONTROL_CHANNEL)->fds[0];

    assert_true(signal(SIGIO, SIG_IGN) != SIG_ERR);
    if (fcntl(segment, F_SETLEASE, F_RDLCK) < 0)
        test_skip("skipped: this kernel gives no lease on a memfd: %m");
    daemon_replace();
    assert_syscall(fcntl(segment, F_SETLEASE, F_UNLCK));
    assert_int_equal(count_channels("m"), 1);

    /* Or the shutdown would wait for us. */
    close(assert_syscall(accept4(listener, NULL, NULL, SOCK_CLOEXEC)));
}

static void reply(int device, uint64_t unique, const void *body, size_t size) {
    struct fuse_out_header header = {.len = (uint32_t)(sizeof(header) + size), .unique = unique};

    assert_syscall(
        writev(device, (struct iovec[]){{&header, sizeof(header)}, {(void *)body, size}}, 2));
}

/* A filesystem that has a file of any name, and never answers a question about one. */
static int serve_mutely(void *argument) {
    struct fuse_init_out greeting = {FUSE_KERNEL_VERSION, FUSE_KERNEL_MINOR_VERSION};
    struct fuse_entry_out file = {.nodeid = 2, .attr = {.ino = 2, .mode = S_IFREG, .nlink = 1}};
    int device = *(int *)argument;
    union {
        struct fuse_in_header header;
        char bytes[FUSE_MIN_READ_BUFFER];
    } request;

    while (read(device, &request, sizeof(request)) > 0) {
        if (request.header.opcode == FUSE_INIT)
            reply(device, request.header.unique, &greeting, sizeof(greeting));
        else if (request.header.opcode == FUSE_LOOKUP)
            reply(device, request.header.unique, &file, sizeof(file));
    }
    return 0;
}

/* It is mounted nowhere, so /proc shows its files as if they lay in the root, like memfds. */
static int open_on_mute_filesystem(const char *name) {
    CLEANUP(fd_close) int device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    CLEANUP(fd_close) int context = fsopen("fuse", FSOPEN_CLOEXEC);
    const char *options[][2] = {{"fd", test_format("%d", device)},
                                {"rootmode", "40000"},
                                {"user_id", "0"},
                                {"group_id", "0"}};

    if (device < 0 || context < 0)
        test_skip("skipped: cannot make a FUSE filesystem: %m");
    for (size_t i = 0; i < ARRAY_SIZE(options); i++)
        assert_syscall(fsconfig(context, FSCONFIG_SET_STRING, options[i][0], options[i][1], 0));
    assert_syscall(fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0));
    child_fork(serve_mutely, &device);

    CLEANUP(fd_close) int root = assert_syscall(fsmount(context, FSMOUNT_CLOEXEC, 0));
    return assert_syscall(openat(root, name, O_PATH | O_CLOEXEC));
}

static void a_file_that_poses_as_a_memfd_does_not_hold_up_the_successor(void **state) {
    skip_unless_root("make a filesystem");
    daemon_first(0);
    cluster_create("name: m\n" PATIENT "members: {a: {%s}}", OURSELVES);
    self_join("a");
    daemon_kill();

    CLEANUP(fd_close) int file = open_on_mute_filesystem("memfd:m:a:b");
    daemon_next();
    assert_int_equal(member_pid("m", "a"), getpid());
}

/* A folder in the way of its draft does to the journal what a full disk would. */
static void nothing_is_proven_from_a_journal_that_had_fallen_behind(void **state) {
    char *puppet = test_format("%s, " AT_ONCE, PUPPET(""));

    daemon_first(0);
    form_pair(PATIENT, puppet, puppet);
    daemon_kill();
    assert_syscall(mkdir(test_path("run/pages/@journal.draft"), 0700));
    daemon_next();
    crash_and_await_restart("a", SIGKILL);
    daemon_await_output("b connected a", 2);
    crash_and_await_restart("b", SIGKILL);
    daemon_await_output("b connected a", 3);

    /* The next daemon has never heard of these two, nor of their channel. */
    daemon_kill();
    assert_syscall(rmdir(test_path("run/pages/@journal.draft")));
    daemon_next();
    assert_contains(ctl("revoke", "m", "--json").out, "\"proven\": false");
    assert_contains(daemon_output(), "the journal had fallen behind");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_descendant_that_has_lost_its_parent_is_still_only_the_member),
        TEST(an_adopted_member_that_is_revoked_does_not_become_an_operator),
        TEST(a_user_who_calls_during_adoption_is_judged_by_the_policies),
        TEST(a_lease_on_a_segment_does_not_hold_up_the_successor),
        TEST(a_file_that_poses_as_a_memfd_does_not_hold_up_the_successor),
        TEST(nothing_is_proven_from_a_journal_that_had_fallen_behind),
    };

    return RUN_TESTS(tests);
}
