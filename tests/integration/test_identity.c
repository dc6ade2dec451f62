/* Each field of a principal admits who it should and nobody else. */
#include <errno.h>
#include <pwd.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/process.h"
#include "base/socket.h"
#include "manifest/key.h"
#include "raw_member.h"

static void create_role(const char *principal) {
    cluster_create("name: m\nmembers: {a: {principal: {%s}, instances: 9}}", principal);
}

static const char *last_denial(void) {
    json_t *denials = events_of_kind("denial");

    return text_at(json_array_get(denials, json_array_size(denials) - 1), "reason");
}

/* A wrong principal has its reason in the trail, and takes no seat. */
static void assert_denied(struct outcome outcome, const char *reason) {
    assert_contains(assert_status(outcome, 1).err, "permission denied");
    assert_contains(outcome.err, "`principal`");
    assert_contains(last_denial(), reason);
    assert_string_equal(text_at(member_status("m", "a"), "state"), "expected");
}

static void assert_admitted(struct outcome outcome) {
    assert_status(outcome, 0);
    assert_int_equal(json_array_size(events_of_kind("join")), 1);
}

#define JOIN_AND_EXIT "join", "m", "a", "--", "true"

static void a_wrong_uid_is_refused_with_the_cause_and_runs_nothing(void **state) {
    daemon_start(NULL);
    create_role(test_format("uid: %u", geteuid() + 1));

    struct outcome outcome = ctl("join", "m", "a", "--", "touch", test_path("ran"));
    assert_denied(outcome, test_format("uid %u, not uid %u", geteuid() + 1, geteuid()));
    assert_contains(outcome.err, test_format("its principal is uid %u", geteuid() + 1));
    assert_false(test_exists(test_path("ran")));
}

static void every_field_must_match_between_users(void **state) {
    skip_unless_root("join as other users");
    daemon_start(NULL);
    create_role(test_format("uid: %1$d, gid: %1$d", TEST_UID));

    assert_denied(ctl_as(TEST_OTHER_UID, JOIN_AND_EXIT), "its principal is uid");
    assert_denied(ctl(JOIN_AND_EXIT), "its principal is uid");
    assert_denied(test_run(ARGV("setpriv", test_format("--reuid=%d", TEST_UID),
                                test_format("--regid=%d", TEST_OTHER_UID), "--clear-groups",
                                shared_program("clusterctl"), JOIN_AND_EXIT)),
                  "its principal is gid");
    assert_admitted(ctl_as(TEST_UID, JOIN_AND_EXIT));
}

static void a_user_is_known_by_name(void **state) {
    const struct passwd *own = getpwuid(geteuid());

    if (!own)
        test_skip("skipped: this uid has no name");
    char *name = test_format("%s", own->pw_name);

    daemon_start(NULL);
    create_role(geteuid() == 0 ? "user: nobody" : "user: root");
    assert_denied(ctl(JOIN_AND_EXIT), "its principal is the user");

    ctl_json("revoke", "m");
    create_role(test_format("user: %s", name));
    assert_admitted(ctl(JOIN_AND_EXIT));
}

static void a_spawned_role_cannot_be_taken_from_outside(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {exec: ['true']}, b: {exec: [sleep, '600']}}");
    await_member("m", "a", "lifecycle", "stopped");
    assert_contains(ctl_fails(JOIN_AND_EXIT), "only clusterd starts its members");
}

static char *key_principal(const char *prefix) {
    return test_format("key: '%s'", text_at(ctl_json("keygen", test_path(prefix)), "public_key"));
}

static void a_key_is_proven_by_signing_a_challenge(void **state) {
    cluster_member_options options = {sizeof(options), "m", "a"};
    struct secret_key key;
    cluster_member *member;

    daemon_start(NULL);
    key_principal("wrong");
    create_role(key_principal("right"));

    assert_denied(ctl(JOIN_AND_EXIT), "its principal is a key");
    assert_denied(ctl("join", "--key", test_path("wrong.key"), "m", "a", "--", "true"), "a key");
    assert_admitted(ctl("join", "--key", test_path("right.key"), "m", "a", "--", "true"));

    assert_ok(secret_key_load(test_path("right.key"), NULL, &key));
    options.secret_key = key.bytes;
    assert_ok(cluster_member_join(membership_loop(), &options, &member));
    cluster_member_free(member);
}

static void a_signature_is_good_on_one_connection_only(void **state) {
    struct control_message join = raw_join_message("m", "a");
    uint8_t statement[CONTROL_STATEMENT_MAX];
    uint8_t nonce[CONTROL_NONCE_SIZE];
    struct secret_key key;

    daemon_start(NULL);
    create_role(key_principal("right"));
    assert_ok(secret_key_load(test_path("right.key"), NULL, &key));

    int genuine = raw_connect(nonce);
    int replay = raw_connect(NULL);
    crypto_sign_detached(join.join.signature, NULL, statement,
                         control_join_statement(&join.join, nonce, statement), key.bytes);

    raw_send(replay, &join);
    assert_int_equal(raw_await(replay, CONTROL_FAILURE)->failure.error, -EACCES);
    raw_send(genuine, &join);
    raw_await(genuine, CONTROL_RESULT);
}

static char *digest_principal(const char *path) {
    return test_format("sha256: '%.64s'", assert_status(test_run(ARGV("sha256sum", path)), 0).out);
}

static void a_digest_is_checked_on_the_program_that_attaches(void **state) {
    char *puppet = test_program("puppet");
    char *clusterctl = test_program("clusterctl");

    daemon_start(NULL);
    create_role(digest_principal(clusterctl));
    assert_denied(ctl("join", "m", "a", "--", puppet), "this program has another");

    ctl_json("revoke", "m");
    create_role(digest_principal(puppet));
    assert_status(ctl(JOIN_AND_EXIT), 0);
    assert_int_equal(json_array_size(events_of_kind("join")), 0);

    child_wait_line(child_start(ARGV(clusterctl, "join", "m", "a", "--", puppet)), "a joined");
    child_wait_line(child_start(ARGV(puppet, "--cluster", "m", "--role", "a")), "a joined");
    child_wait_line(
        child_start(ARGV(clusterctl, "join", "m", "a", "--", "sh", "-c", "$0; :", puppet)),
        "a joined");
}

static int answer_for_the_parent(void *argument) {
    const struct control_message *challenge = ((void **)argument)[1];
    int socket = *(int *)((void **)argument)[0];
    struct control_message attach = raw_attach_message();

    memcpy(attach.nonce, challenge->nonce, sizeof(attach.nonce));
    raw_send(socket, &attach);
    return raw_await(socket, CONTROL_FAILURE)->failure.error == -EACCES ? 0 : 1;
}

static void the_process_that_was_hashed_must_be_the_one_that_goes_on(void **state) {
    struct control_message join = raw_join_message("m", "a");
    struct control_message attach = raw_attach_message();

    daemon_start(NULL);
    create_role(digest_principal(test_format("/proc/%d/exe", getpid())));

    int socket = raw_connect(NULL);
    raw_send(socket, &join);
    raw_await(socket, CONTROL_RESULT);
    raw_send(socket, &attach);

    void *argument[] = {&socket, raw_await(socket, CONTROL_CHALLENGE)};
    assert_status(child_wait(child_fork(answer_for_the_parent, argument)), 0);
    assert_contains(last_denial(), "not the one that answers");
}

static void remove_cgroup(void *path) {
    wait_until(rmdir(path) == 0);
}

static char *make_cgroup(const char *parent, const char *name) {
    char *path = test_format("%s/%s", parent, name);

    if (mkdir(path, 0755) < 0)
        test_skip("skipped: cannot make the cgroup %s: %m", path);
    test_defer(remove_cgroup, path);
    return path;
}

static struct outcome join_from(const char *cgroup) {
    return test_run(ARGV("sh", "-c", "echo $$ >$0/cgroup.procs && exec \"$@\"", cgroup,
                         test_program("clusterctl"), JOIN_AND_EXIT));
}

static void a_unit_is_known_by_its_cgroup(void **state) {
    const char *root =
        test_exists("/sys/fs/cgroup/systemd") ? "/sys/fs/cgroup/systemd" : "/sys/fs/cgroup";

    skip_unless_root("make cgroups");
    char *slice = make_cgroup(root, test_format("%s.slice", strrchr(test_folder(), '-') + 1));
    char *viewer = make_cgroup(slice, "viewer.service");
    char *nested = make_cgroup(make_cgroup(slice, "other.service"), "viewer.service");

    daemon_start(NULL);
    create_role("unit: viewer.service");
    assert_denied(ctl(JOIN_AND_EXIT), "its principal is the unit viewer.service");
    assert_denied(join_from(nested), "its principal is the unit viewer.service");
    assert_admitted(join_from(viewer));
}

static void a_member_in_another_pid_namespace_is_identified_and_killed(void **state) {
    if (test_run(ARGV("unshare", "--pid", "--fork", "true")).status != 0)
        test_skip("skipped: it takes root to make a pid namespace");

    char *puppet = test_program("puppet");
    daemon_start(NULL);
    cluster_create("name: m\nquiesce_timeout: 500ms\n"
                   "members: {a: {principal: {uid: %u, %s}}, b: {exec: [%s]}}\n"
                   "channels: [{host: a, guest: b}]",
                   geteuid(), digest_principal(puppet), puppet);

    struct child *unshare = child_start(ARGV("unshare", "--pid", "--kill-child", puppet,
                                             "--cluster", "m", "--role", "a", "--hang"));
    child_wait_line(unshare, "a connected b");

    pid_t pid = member_pid("m", "a");
    assert_contains(test_read_file(test_format("/proc/%d/status", pid), NULL),
                    test_format("NSpid:\t%d\t1\n", pid));

    json_t *outcome = ctl_json("revoke", "m", "a");
    assert_string_equal(dump_at(outcome, "killed"), "[\"a\"]");
    assert_false(process_is_alive(pid));
}

/* The child speaks for the connection only once the process that made it is gone. */
static int connect_and_die(void *unused) {
    struct control_message join = raw_join_message("m", "a");
    struct control_message answer;
    int socket = raw_connect(NULL);

    if (assert_syscall(fork()) > 0)
        return 0;

    wait_until(test_exists(test_path("reaped")));
    raw_send(socket, &join);
    printf("answer %d\n", control_await(socket, CONTROL_RESULT, test_deadline(), &answer));
    return 0;
}

static void a_connection_whose_process_has_died_admits_nobody(void **state) {
    daemon_start(NULL);
    create_role(test_format("uid: %u", geteuid()));

    struct child *child = child_fork(connect_and_die, NULL);
    assert_status(child_wait(child), 0);
    test_write_text(test_path("reaped"), "");

    assert_string_equal(child_wait_line(child, "answer"), test_format("answer %d", -EACCES));
    assert_contains(last_denial(), "only the process that connected");
}

static void a_join_that_is_older_than_the_greeting_admits_nobody(void **state) {
    struct control_message join = raw_join_message("m", "a");

    daemon_start(NULL);
    create_role(test_format("uid: %u", geteuid()));
    assert_syscall(kill(daemon_pid(), SIGSTOP));
    wait_until(
        strstr(test_read_file(test_format("/proc/%d/status", daemon_pid()), NULL), "State:\tT"));

    CLEANUP(fd_close)
    int socket =
        assert_ok(socket_connect(test_path("run/control"), SOCK_SEQPACKET, test_deadline()));
    raw_send(socket, &join);
    assert_syscall(kill(daemon_pid(), SIGCONT));
    assert_int_equal(raw_await(socket, CONTROL_FAILURE)->failure.error, -EPROTO);
}

static void a_member_cannot_pass_off_another_process_as_itself(void **state) {
    struct control_message join = raw_join_message("m", "a");
    struct control_message attach = {.type = CONTROL_ATTACH, .n_fds = 1};

    daemon_start(NULL);
    create_role(test_format("uid: %u", geteuid()));
    struct child *other = child_start(ARGV("sleep", "600"));
    int socket = raw_connect(NULL);

    raw_send(socket, &join);
    raw_await(socket, CONTROL_RESULT);
    attach.fds[0] = assert_ok(process_open(child_pid(other)));
    raw_send(socket, &attach);
    close(attach.fds[0]);
    raw_await(socket, CONTROL_WELCOME);
    assert_int_equal(member_pid("m", "a"), getpid());
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_wrong_uid_is_refused_with_the_cause_and_runs_nothing),
        TEST(every_field_must_match_between_users),
        TEST(a_user_is_known_by_name),
        TEST(a_spawned_role_cannot_be_taken_from_outside),
        TEST(a_key_is_proven_by_signing_a_challenge),
        TEST(a_signature_is_good_on_one_connection_only),
        TEST(a_digest_is_checked_on_the_program_that_attaches),
        TEST(the_process_that_was_hashed_must_be_the_one_that_goes_on),
        TEST(a_unit_is_known_by_its_cgroup),
        TEST(a_member_in_another_pid_namespace_is_identified_and_killed),
        TEST(a_connection_whose_process_has_died_admits_nobody),
        TEST(a_join_that_is_older_than_the_greeting_admits_nobody),
        TEST(a_member_cannot_pass_off_another_process_as_itself),
    };

    return sodium_init() < 0 ? 1 : RUN_TESTS(tests);
}
