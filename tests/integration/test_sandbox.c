/* What a sandboxed member can and cannot do. Most deeds are also done without, where they succeed.
 */
#include <arpa/inet.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "machine.h"

#define NO_SANDBOX NULL

static void start(uid_t uid) {
    daemon_start(&(struct daemon_options){.uid = geteuid() == 0 ? uid : 0});
    skip_without("seccomp");
    skip_without("landlock");
}

/* Returns what came of it: "ok", an error's name, or the kind of its crash. */
static const char *attempt(const char *sandbox, const char *deed, const char *argument) {
    static unsigned count;
    char *name = test_format("m%u", ++count);

    cluster_create("name: %s\nmembers: {a: {exec: [%s, %s%s], " ONCE ", %s}}", name,
                   shared_program("culprit"), deed, argument ? test_format(", '%s'", argument) : "",
                   sandbox ? test_format("sandbox: {%s}", sandbox) : "");
    await_state(name, "revoked");

    char *said = strrchr(assert_status(ctl("logs", name, "a"), 0).out, ' ');
    return said ? test_format("%.*s", (int)strlen(said) - 2, said + 1)
                : text_at(await_crash(name, 1), "kind");
}

static void the_network_is_a_pledge_violation_unless_it_is_allowed(void **state) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof(address);

    start(0);
    int listener = assert_syscall(socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    assert_syscall(bind(listener, (struct sockaddr *)&address, size));
    assert_syscall(listen(listener, 4));
    assert_syscall(getsockname(listener, (struct sockaddr *)&address, &size));
    char *port = test_format("%u", ntohs(address.sin_port));

    assert_string_equal(attempt("network: false", "dial", port), "pledge-violation");
    assert_true(accept(listener, NULL, NULL) < 0 && errno == EAGAIN);
    assert_string_equal(attempt("network: true", "dial", port), "ok");
    close(assert_syscall(accept(listener, NULL, NULL)));
    close(listener);
}

static void io_uring_is_no_way_round(void **state) {
    start(0);
    skip_without("io_uring");
    assert_string_equal(attempt(NO_SANDBOX, "ring", NULL), "ok");
    assert_string_equal(attempt("", "ring", NULL), "ENOSYS");
}

static void forking_is_a_pledge_violation_also_for_an_ordinary_user(void **state) {
    start(TEST_UID);
    assert_string_equal(attempt("spawn: false", "spawn", NULL), "pledge-violation");
    assert_string_equal(attempt("spawn: true", "spawn", NULL), "ok");
    assert_string_equal(attempt("spawn: false", "thread", NULL), "ok");
}

static void only_listed_paths_are_read_and_written(void **state) {
    char *paths = test_format("read: [/usr, %s], write: [%s]", test_path("in"), test_path("out"));

    test_write_text(test_path("in/file"), "");
    test_write_text(test_path("out/file"), "");
    test_write_text(test_path("secret"), "");
    start(0);

    assert_string_equal(attempt(paths, "look", test_path("in/file")), "ok");
    assert_string_equal(attempt(paths, "create", test_path("out/new")), "ok");
    assert_string_equal(attempt(paths, "create", test_path("in/file")), "EACCES");
    assert_string_equal(attempt(paths, "look", test_path("secret")), "EACCES");
    assert_string_equal(attempt(paths, "open_up", test_path("secret")), "EPERM");
}

static void the_runtime_folder_is_out_of_reach_whatever_is_listed(void **state) {
    const char *wide = "network: true, read: [/]";
    char *events = test_path("run/history/events");
    char *control = test_path("run/control");

    test_write_text(test_path("beside"), "");
    start(0);
    assert_string_equal(attempt(NO_SANDBOX, "look", events), "ok");
    assert_string_equal(attempt(NO_SANDBOX, "dial_path", control), "ok");

    assert_string_equal(attempt(wide, "look", test_path("beside")), "ok");
    assert_string_equal(attempt(wide, "look", events), "EACCES");
    assert_string_equal(attempt(wide, "look", test_path("run")), "EACCES");
    assert_string_equal(attempt(wide, "dial_path", control), "EACCES");
    assert_string_equal(attempt(wide, "look", test_format("/proc/%d/root%s", daemon_pid(), events)),
                        "EACCES");
}

static void the_daemon_cannot_be_signalled_from_a_sandbox(void **state) {
    start(0);
    skip_without("landlock-signals");
    assert_string_equal(attempt(NO_SANDBOX, "probe_parent", NULL), "ok");
    assert_string_equal(attempt("", "probe_parent", NULL), "EPERM");
}

static void root_has_no_capabilities_in_a_sandbox(void **state) {
    skip_unless_root("have capabilities");
    start(0);
    cluster_create("name: m\nmembers: {a: {exec: [cat, /proc/self/status],"
                   " sandbox: {read: [/usr, /proc]}}}");
    daemon_await_output("CapPrm:\t0000000000000000\nCapEff:\t0000000000000000", 1);
}

static char *refusal_of(const char *sandbox) {
    return ctl_fails(
        "create",
        manifest_write("name: m\nmembers: {a: {exec: ['true'], sandbox: {%s}}}", sandbox));
}

static void a_path_that_cannot_be_granted_is_a_refusal(void **state) {
    start(0);
    assert_syscall(symlink(test_path("run/history"), test_path("link")));

    assert_contains(refusal_of("read: [usr]"), "not an absolute path");
    assert_contains(refusal_of(test_format("read: [%s]", test_path("missing"))), "cannot find");
    assert_contains(refusal_of(test_format("read: [%s]", test_path("link"))), "runtime folder");
    assert_contains(refusal_of(test_format("write: [%s]", test_folder())), "runtime folder");
}

static void hide_landlock(void) {
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_landlock_create_ruleset, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS),
    };

    assert_syscall(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    assert_syscall(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, code}));
}

static void a_machine_without_landlock_refuses_a_sandbox(void **state) {
    daemon_start(&(struct daemon_options){.prepare = hide_landlock});
    assert_contains(refusal_of(""), "Landlock is not available");
    assert_false(feature_is_in_use("landlock"));
}

/* A sanitizer reads /proc, and its check for leaks forks. */
static void a_pinned_member_in_a_sandbox_answers_calls_and_quiesces(void **state) {
    char *puppet = test_program("puppet");

    start(0);
    cluster_form("name: m\nquiesce_timeout: 15s\nmembers:\n"
                 "  a: &boxed {exec: [%s], sha256: '%.64s', sandbox: {read: [/usr, /proc]},"
                 " env: {ASAN_OPTIONS: detect_leaks=0}}\n"
                 "  b: *boxed\nchannels: [{host: a, guest: b}]",
                 puppet, test_run(ARGV("sha256sum", puppet)).out);
    daemon_await_output("a connected b", 1);
    assert_string_equal(assert_status(ctl("call", "m", "b", "1", "hello"), 0).out, "hello\n");

    json_t *outcome = ctl_json("revoke", "m");
    assert_true(json_is_true(field(outcome, "proven")));
    assert_string_equal(dump_at(outcome, "killed"), "[]");
}

static void a_sandboxed_member_can_say_that_it_is_ready(void **state) {
    start(0);
    cluster_form("name: m\nmembers: {a: {exec: [%s, notify], ready: notify, sandbox: {}}}",
                 test_program("culprit"));
    assert_string_equal(text_at(member_status("m", "a"), "lifecycle"), "running");
}

static void a_link_planted_in_a_listed_path_grants_nothing(void **state) {
    char *cache = test_path("d/cache");

    test_write_text(test_path("d/cache/file"), "harmless\n");
    test_write_text(test_path("secret/file"), "classified\n");
    start(0);
    char *path = manifest_write(
        "name: m\nmembers: {a: {exec: [cat, %s/file], sandbox: {read: [/usr], write: [%s, %s]},"
        " " ONCE "}, keeper: {exec: [sleep, '600']}}",
        cache, test_path("d"), cache);
    ctl_json("create", path);
    daemon_await_output("harmless", 1);
    await_member("m", "a", "lifecycle", "stopped");

    assert_syscall(rename(cache, test_path("d/old")));
    assert_syscall(symlink(test_path("secret"), cache));
    assert_contains(ctl_fails("start", "m", "a"), "a symbolic link has appeared");

    ctl_json("revoke", "m");
    assert_contains(ctl_fails("create", path), "goes through a symbolic link");
    assert_null(strstr(daemon_output(), "classified"));
}

static void a_link_is_followed_only_where_no_member_may_write(void **state) {
    char *link = test_path("d/link");

    test_write_text(test_path("d/file"), "");
    test_write_text(test_path("in/file"), "");
    assert_syscall(symlink("../in", link));
    assert_syscall(symlink(link, test_path("indirect")));
    assert_syscall(symlink("/bin/true", test_path("d/program")));
    start(0);

    char *reads = test_format("read: [/usr, %s]", test_path("indirect"));
    char *writes = test_format("write: [%s]", test_path("d"));
    assert_string_equal(attempt(reads, "look", test_path("in/file")), "ok");

    char *others = manifest_write("name: m\nmembers: {a: {exec: ['true'], sandbox: {%s}},"
                                  " b: {exec: ['true'], sandbox: {%s}}}",
                                  reads, writes);
    assert_contains(ctl_fails("create", others), "goes through a symbolic link");

    char *program = manifest_write("name: m\nmembers: {a: {exec: [%s], sandbox: {%s}}}",
                                   test_path("d/program"), writes);
    assert_contains(ctl_fails("create", program), "goes through a symbolic link");
}

static void no_room_can_be_reserved_beyond_the_end_of_the_output(void **state) {
    start(0);
    assert_string_equal(attempt("", "reserve", NULL), "EOPNOTSUPP");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(the_network_is_a_pledge_violation_unless_it_is_allowed),
        TEST(io_uring_is_no_way_round),
        TEST(forking_is_a_pledge_violation_also_for_an_ordinary_user),
        TEST(only_listed_paths_are_read_and_written),
        TEST(the_runtime_folder_is_out_of_reach_whatever_is_listed),
        TEST(the_daemon_cannot_be_signalled_from_a_sandbox),
        TEST(root_has_no_capabilities_in_a_sandbox),
        TEST(a_path_that_cannot_be_granted_is_a_refusal),
        TEST(a_machine_without_landlock_refuses_a_sandbox),
        TEST(a_pinned_member_in_a_sandbox_answers_calls_and_quiesces),
        TEST(a_sandboxed_member_can_say_that_it_is_ready),
        TEST(a_link_planted_in_a_listed_path_grants_nothing),
        TEST(a_link_is_followed_only_where_no_member_may_write),
        TEST(no_room_can_be_reserved_beyond_the_end_of_the_output),
    };

    return RUN_TESTS(tests);
}
