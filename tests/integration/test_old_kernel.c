/*
 * The main jobs on what looks like Linux 5.4, the oldest that we support. A seccomp filter, which
 * every process here inherits, refuses what has been added since, as that kernel would.
 */
#include <errno.h>
#include <fcntl.h>
#include <seccomp.h>
#include <signal.h>
#include <sodium.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "adoption_fixture.h"
#include "base/macros.h"

/* From 424 on, all architectures number their system calls alike. */
#define FIRST_NEWER_CALL 436
#define LAST_KNOWN_CALL  511

#define LAST_OLD_SOCKET_OPTION 68
#define LAST_OLD_ADVICE        21
#define LAST_OLD_MEMFD_FLAG    MFD_HUGETLB
#define PIDFD_IOCTLS           0xff00

static void refuse(scmp_filter_ctx filter, int error, int call, unsigned count,
                   struct scmp_arg_cmp first, struct scmp_arg_cmp second) {
    assert_ok(seccomp_rule_add_array(filter, SCMP_ACT_ERRNO(error), call, count,
                                     (struct scmp_arg_cmp[]){first, second}));
}

#define REFUSE(error, call, condition) \
    refuse(filter, error, SCMP_SYS(call), 1, condition, condition)

static int grow_old(void **state) {
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ALLOW);
    struct scmp_arg_cmp socket_level = SCMP_A1(SCMP_CMP_EQ, SOL_SOCKET);
    struct scmp_arg_cmp newer_option = SCMP_A2(SCMP_CMP_GT, LAST_OLD_SOCKET_OPTION);

    assert_non_null(filter);
    for (int call = FIRST_NEWER_CALL; call <= LAST_KNOWN_CALL; call++)
        assert_ok(seccomp_rule_add(filter, SCMP_ACT_ERRNO(ENOSYS), call, 0));

    /* These were there, but without what we use of them. */
    assert_ok(seccomp_rule_add(filter, SCMP_ACT_ERRNO(EINVAL), SCMP_SYS(io_uring_setup), 0));
    assert_ok(seccomp_rule_add(filter, SCMP_ACT_ERRNO(EINVAL), SCMP_SYS(bpf), 0));
    assert_ok(seccomp_rule_add(filter, SCMP_ACT_ERRNO(EOPNOTSUPP), SCMP_SYS(name_to_handle_at), 0));

    refuse(filter, ENOPROTOOPT, SCMP_SYS(getsockopt), 2, socket_level, newer_option);
    refuse(filter, ENOPROTOOPT, SCMP_SYS(setsockopt), 2, socket_level, newer_option);
    REFUSE(EINVAL, madvise, SCMP_A2(SCMP_CMP_GT, LAST_OLD_ADVICE));
    REFUSE(EINVAL, memfd_create, SCMP_A1(SCMP_CMP_GE, 2 * (uint64_t)LAST_OLD_MEMFD_FLAG));
    REFUSE(EINVAL, pidfd_open, SCMP_A1(SCMP_CMP_NE, 0));
    REFUSE(EINVAL, pidfd_send_signal, SCMP_A3(SCMP_CMP_NE, 0));
    REFUSE(EINVAL, utimensat, SCMP_A3(SCMP_CMP_MASKED_EQ, AT_EMPTY_PATH, AT_EMPTY_PATH));
    REFUSE(ENOTTY, ioctl, SCMP_A1(SCMP_CMP_MASKED_EQ, PIDFD_IOCTLS, PIDFD_IOCTLS));

    assert_ok(seccomp_load(filter));
    seccomp_release(filter);
    return 0;
}

static void the_newer_calls_are_refused(void **state) {
    assert_int_equal(syscall(SYS_close_range, ~0U, ~0U, 0), -1);
    assert_int_equal(errno, ENOSYS);

    daemon_start(NULL);
    assert_contains(daemon_output(), "on epoll");
}

static void a_hub_serves_spawned_guests_sealed_and_in_a_file(void **state) {
    char *host = test_program("echo-host");
    char *plugin = test_program("echo-plugin");
    char *shared = test_format("--hub-path=%s", test_path("hub"));

    assert_status(test_run(ARGV(host, "--calls", "20", "--size", "100000", "--", plugin)), 0);
    assert_status(test_run(ARGV(host, "--calls", "20", shared, "--", plugin)), 0);
}

static char *pinned_plugin(void) {
    char *path = test_program("echo-plugin");
    uint8_t digest[crypto_hash_sha256_BYTES];
    char hex[2 * sizeof(digest) + 1];
    size_t size;

    const char *program = test_read_file(path, &size);
    crypto_hash_sha256(digest, (const uint8_t *)program, size);
    return test_format("exec: [%s], sha256: '%s'", path,
                       sodium_bin2hex(hex, sizeof(hex), digest, sizeof(digest)));
}

static void a_cluster_forms_restarts_and_is_revoked_with_proof(void **state) {
    daemon_first(0);
    cluster_create("name: m\n" PATIENT "members: {host: {%s}, a: {%s, " AT_ONCE "}}\n"
                   "channels: [{host: host, guest: a}]\n",
                   OURSELVES, pinned_plugin());

    struct self *self = self_join("host");
    cluster_peer *peer = membership_peer(self->member, "a");
    assert_ok(call_echo(peer));

    crash("a", SIGKILL);
    wait_until(call_echo(peer) == 0);
    assert_string_equal(text_at(json_array_get(ctl_json("crashes", "m"), 0), "kind"), "killed");
    assert_true(json_is_true(field(ctl_json_serving(self->loop, "revoke", "m"), "proven")));
}

static void a_members_descendants_end_with_it(void **state) {
    daemon_first(0);
    cluster_form("name: m\nmembers: {a: {%s}}\n",
                 script("a", "setsid sh -c 'echo $$ >new; mv new child; exec sleep 600' &\nwait"));

    wait_until(test_exists(test_path("child")));
    pid_t child = (pid_t)strtol(test_read_file(test_path("child"), NULL), NULL, 10);
    ctl_json("stop", "m", "a");
    wait_until(!process_is_alive(child));
}

static void a_successor_adopts_and_can_still_prove_a_revoke(void **state) {
    daemon_first(0);
    form_pair(PATIENT, PUPPET(""), PUPPET(""));
    char *before = snapshot();

    daemon_replace();
    assert_string_equal(snapshot(), before);
    ctl_json("daemon-reexec");
    assert_string_equal(snapshot(), before);

    crash_and_await_restart("b", SIGKILL);
    expect_proven_revoke("[]");
}

static void state_is_applied_and_served(void **state) {
    char *folder = test_path("state");

    daemon_start(NULL);
    daemon_stop(SIGTERM);
    test_write_text(test_path("deploy/m.yaml"),
                    "version: 1\nname: m\nmembers: {a: {" SLEEPER "}}\n");
    manifest_sign(test_path("deploy/m.yaml"));
    ctl_json("apply", "--state-dir", folder, "--trust-dir", test_path("trust"),
             test_path("deploy"));

    daemon_start(&(struct daemon_options){.arguments = ARGV("--state-dir", folder)});
    await_state("m", "active");
}

static void a_sandbox_that_cannot_be_had_is_refused(void **state) {
    daemon_start(NULL);

    char *manifest = manifest_write("name: m\nmembers: {a: {" SLEEPER ", " BOXED "}}\n");
    assert_contains(ctl_fails("create", manifest), "Linux 5.13");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(the_newer_calls_are_refused),
        TEST(a_hub_serves_spawned_guests_sealed_and_in_a_file),
        TEST(a_cluster_forms_restarts_and_is_revoked_with_proof),
        TEST(a_members_descendants_end_with_it),
        TEST(a_successor_adopts_and_can_still_prove_a_revoke),
        TEST(state_is_applied_and_served),
        TEST(a_sandbox_that_cannot_be_had_is_refused),
    };

    test_prepare();
    return cmocka_run_group_tests_name(__FILE__, tests, grow_old, NULL);
}
