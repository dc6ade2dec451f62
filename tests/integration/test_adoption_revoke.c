/*
 * A successor can still take channels back and prove it. Most of these daemons are an ordinary
 * user's, since root can get any segment from the kernel and needs nothing from the members.
 */
#include <fcntl.h>
#include <glob.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "adoption_fixture.h"
#include "base/fd.h"
#include "raw_member.h"

#define HASTY "quiesce_timeout: 300ms\n"

static void stopped_members_are_neither_lost_nor_killed(void **state) {
    daemon_first(TEST_UID);
    form_pair(PATIENT, PUPPET("--hide"), PUPPET("--hide"));
    pid_t a = running_pid("a"), b = running_pid("b");
    char *before = snapshot();

    freeze(a);
    freeze(b);
    daemon_replace();
    daemon_replace();
    assert_string_equal(snapshot(), before);

    /* They hide their descriptors from the daemon, so the proof rests on what they hand back. */
    assert_syscall(kill(a, SIGCONT));
    assert_syscall(kill(b, SIGCONT));
    expect_proven_revoke("[]");
}

static void a_revoke_works_on_members_that_never_answer(void **state) {
    daemon_first(TEST_UID);
    form_pair(HASTY, PUPPET(""), PUPPET("--hang"));
    freeze(running_pid("a"));

    daemon_replace();
    expect_proven_revoke("[\"a\",\"b\"]");
}

static void a_survivor_hands_back_the_channel_to_a_member_that_died(void **state) {
    daemon_first(TEST_UID);
    form_pair(PATIENT, PUPPET("--hide"), test_format("%s, " AT_ONCE, PUPPET("--hide")));
    pid_t b = running_pid("b");
    size_t before = test_count_descriptors(running_pid("a"));

    /* It lets go toward a daemon that will never read that. */
    freeze(daemon_pid());
    assert_syscall(kill(b, SIGKILL));
    daemon_await_output("a lost b ECONNRESET", 1);
    daemon_kill_at_once();

    daemon_next();
    daemon_await_output("a connected b", 2);
    wait_until(test_count_descriptors(running_pid("a")) == before);
    expect_proven_revoke("[]");
}

static void a_survivor_hands_back_a_channel_that_it_was_heard_to_let_go_of(void **state) {
    daemon_first(TEST_UID);
    form_pair(PATIENT, PUPPET("--hide"), PUPPET("--hide"));
    pid_t a = running_pid("a"), b = running_pid("b");

    assert_true(test_count_mappings(a, "memfd:m:a:b") > 0);
    freeze(b);
    child_start(ARGV(test_program("clusterctl"), "revoke", "m", "b"));
    wait_until(test_count_mappings(a, "memfd:m:a:b") == 0 && test_count_sleeps(a) >= 0);
    daemon_kill();
    kill_unseen(b, SIGKILL);

    daemon_next();
    wait_until(json_array_size(events_of_kind("revoke")) > 0);
    assert_string_equal(dump_at(only_event("revoke"), "proven"), "true");
    expect_proven_revoke("[]");
}

static json_t *revoke_after_both_died(uid_t uid) {
    char *puppet = test_format("%s, " AT_ONCE, PUPPET(""));

    daemon_first(uid);
    form_pair(PATIENT, puppet, puppet);
    pid_t a = running_pid("a"), b = running_pid("b");

    daemon_kill();
    kill_unseen(a, SIGKILL);
    kill_unseen(b, SIGKILL);
    daemon_next();
    daemon_await_output("a connected b", 2);
    return parse_json(ctl("revoke", "m", "--json").out);
}

static void root_has_the_kernels_word_that_a_deserted_channel_is_gone(void **state) {
    skip_unless_root("open a file by its handle");
    assert_string_equal(dump_at(revoke_after_both_died(0), "proven"), "true");
}

static void a_user_cannot_prove_a_deserted_channel_gone_and_says_so(void **state) {
    assert_string_equal(dump_at(revoke_after_both_died(TEST_UID), "proven"), "false");
}

static void a_revoke_under_way_is_finished_and_sticks(void **state) {
    daemon_first(TEST_UID);
    form_pair("quiesce_timeout: 1s\n", PUPPET(""), PUPPET("--hang"));
    pid_t b = running_pid("b");

    child_start(ARGV(test_program("clusterctl"), "revoke", "m", "--reason", "audit"));
    daemon_await_output("a ended EKEYREVOKED", 1);
    daemon_kill_at_once();

    daemon_next();
    assert_string_equal(revoke_reason(), "audit");
    json_t *event = only_event("revoke");
    assert_string_equal(dump_at(event, "proven"), "true");
    assert_string_equal(dump_at(event, "members"), "[\"a\",\"b\"]");
    assert_string_equal(dump_at(event, "killed"), "[\"b\"]");
    assert_int_equal(number_at(field(event, "by"), "uid"), geteuid());
    assert_false(process_is_alive(b));
    assert_int_equal(json_array_size(select_where(ctl_json("crashes", "m"), "role", "a")), 0);

    /* With no journal left, only the ledger can keep the same manifest from forming again. */
    assert_status(daemon_stop(SIGTERM), 0);
    glob_t manifests;
    assert_int_equal(glob(test_path("manifest-*.yaml"), 0, NULL, &manifests), 0);
    char *manifest = test_format("%s", manifests.gl_pathv[0]);
    globfree(&manifests);
    daemon_start(
        &(struct daemon_options){.uid = TEST_UID, .arguments = ARGV("--manifest", manifest)});
    assert_string_equal(revoke_reason(), "audit");
}

static void a_revoked_channel_stays_closed_until_it_is_reset(void **state) {
    daemon_first(0);
    form_pair(PATIENT, PUPPET(""), PUPPET(""));
    ctl_json("revoke", "m", "--channel", "a:b");

    daemon_replace();
    assert_int_equal(count_channels("m"), 0);
    ctl_json("reset", "m");
    daemon_await_output("a connected b", 2);
}

static void close_later(void *fd) {
    fd_close(fd);
}

/* Joins by hand, and gives the socket on which the next daemon will call. */
static struct control_message *join_for_channel(const char *role, int *ret_listener) {
    struct control_message join = raw_join_message("m", role);
    struct control_message attach = raw_attach_message();
    int socket = raw_connect(NULL);

    raw_send(socket, &join);
    *ret_listener = raw_await(socket, CONTROL_RECALL)->fds[0];
    raw_send(socket, &attach);
    return raw_await(socket, CONTROL_CHANNEL);
}

static void a_decoy_is_never_proven_revoked(void **state) {
    int *fds = test_alloc(2 * sizeof(int));
    int listener;

    daemon_first(TEST_UID);
    cluster_create("name: m\n" PATIENT "members: {a: {%s, " NEVER ", required: false}, b: {%s}}\n"
                   "channels: [{host: a, guest: b}]",
                   PUPPET(""), OURSELVES);
    struct control_message *granted = join_for_channel("b", &listener);
    pid_t a = running_pid("a");

    daemon_kill();
    kill_unseen(a, SIGKILL);
    daemon_next();

    int line = fds[0] = assert_syscall(accept4(listener, NULL, NULL, SOCK_CLOEXEC));
    test_defer(close_later, &fds[0]);
    int decoy = fds[1] = assert_syscall(memfd_create("m:a:b", MFD_CLOEXEC | MFD_ALLOW_SEALING));
    test_defer(close_later, &fds[1]);
    assert_syscall(ftruncate(decoy, lseek(granted->fds[0], 0, SEEK_END)));

    raw_send(line, &(struct control_message){.type = CONTROL_HOLDING,
                                             .id = granted->channel.id,
                                             .fds = {decoy, granted->fds[1]},
                                             .n_fds = 2});
    raw_send(line, &(struct control_message){.type = CONTROL_RESUME});
    raw_send(line, &(struct control_message){.type = CONTROL_RELEASED, .id = granted->channel.id});
    wait_until(json_array_size(events_of_kind("proof")) > 0);

    assert_contains(text_at(only_event("denial"), "reason"), "not the channel that it was granted");
    assert_string_equal(dump_at(only_event("proof"), "proven"), "false");
    assert_contains(ctl("revoke", "m", "--json").out, "\"proven\": false");
    assert_int_equal(fcntl(decoy, F_GET_SEALS) & F_SEAL_WRITE, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(stopped_members_are_neither_lost_nor_killed),
        TEST(a_revoke_works_on_members_that_never_answer),
        TEST(a_survivor_hands_back_the_channel_to_a_member_that_died),
        TEST(a_survivor_hands_back_a_channel_that_it_was_heard_to_let_go_of),
        TEST(root_has_the_kernels_word_that_a_deserted_channel_is_gone),
        TEST(a_user_cannot_prove_a_deserted_channel_gone_and_says_so),
        TEST(a_revoke_under_way_is_finished_and_sticks),
        TEST(a_revoked_channel_stays_closed_until_it_is_reset),
        TEST(a_decoy_is_never_proven_revoked),
    };

    return RUN_TESTS(tests);
}
