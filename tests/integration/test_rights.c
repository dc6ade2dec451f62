/* Who may ask for what: operators, members by their roles, creators, and strangers. */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "raw_member.h"

#define TARGET "members: {a: {exec: [sleep, '600']}}"

/* Runs clusterctl as the child of a member that has joined through `clusterctl join`. */
#define ctl_in_role(role, ...)                                                                  \
    ctl("join", "own", role, "--", "sh", "-c", "\"$@\"; exit", "-", test_program("clusterctl"), \
        __VA_ARGS__)

/* "own" has a role for each cap and one with none, all of them for this very uid. */
static void create_two(void) {
    daemon_start(NULL);
    cluster_form("name: other\n" TARGET);
    cluster_form("name: own\n" PATIENT "x-role: &role {%s, required: false, instances: 9}\n"
                 "members:\n"
                 "  a: {exec: [%s]}\n"
                 "  plain: *role\n"
                 "  read: {<<: *role, caps: [read]}\n"
                 "  revoke: {<<: *role, caps: [revoke]}\n"
                 "  control: {<<: *role, caps: [control]}\n"
                 "  call: {<<: *role, caps: [call]}\n"
                 "  create: {<<: *role, caps: [create]}",
                 OURSELVES, test_program("puppet"));
    daemon_await_output("a joined", 1);
}

static void assert_no_right(struct outcome outcome) {
    assert_contains(assert_status(outcome, 1).err, "a member has only the rights of its role");
}

static void assert_right(bool granted, struct outcome outcome) {
    if (granted)
        assert_status(outcome, 0);
    else
        assert_no_right(outcome);
}

static void a_member_has_exactly_its_caps_whatever_its_uid(void **state) {
    static const char *const roles[] = {"plain", "read", "revoke", "control", "call", "create"};

    create_two();
    char *third = manifest_write("name: third\n" TARGET);

    for (size_t i = 0; i < ARRAY_SIZE(roles); i++) {
        const char *role = roles[i];

        assert_right(true, ctl_in_role(role, "record", "own"));
        assert_right(same_text(role, "read"), ctl_in_role(role, "status", "own"));
        assert_right(same_text(role, "revoke"), ctl_in_role(role, "revoke", "own", "plain"));
        assert_right(same_text(role, "control"), ctl_in_role(role, "reset", "own"));
        assert_right(same_text(role, "call"), ctl_in_role(role, "call", "own", "a", "1"));
        assert_right(same_text(role, "create"), ctl_in_role(role, "create", third));
    }
}

static void no_cap_reaches_another_cluster(void **state) {
    create_two();
    assert_no_right(ctl_in_role("read", "status", "other"));
    assert_no_right(ctl_in_role("read", "record", "other"));
    assert_no_right(ctl_in_role("read", "list"));
    assert_no_right(ctl_in_role("read", "events"));
    assert_no_right(ctl_in_role("revoke", "revoke", "other"));
    assert_no_right(ctl_in_role("control", "reset", "other"));
    assert_no_right(ctl_in_role("call", "call", "other", "a", "1"));
    assert_no_right(ctl_in_role("create", "revoke", "other"));
    assert_string_equal(cluster_state("other"), "active");
}

static void a_creator_may_read_and_revoke_what_it_created(void **state) {
    create_two();
    assert_status(ctl_in_role("create", "create", manifest_write("name: third\n" TARGET)), 0);
    assert_no_right(ctl_in_role("revoke", "revoke", "third"));
    assert_status(ctl_in_role("create", "status", "third"), 0);
    assert_status(ctl_in_role("create", "revoke", "third"), 0);
    assert_string_equal(text_at(field(field(ctl_json("status", "third"), "revoke"), "by"), "role"),
                        "create");
}

static void only_an_operator_may_run_a_relative_program_that_is_not_pinned(void **state) {
    create_two();
    shared_program("puppet");
    char *path = manifest_write("name: third\nmembers: {a: {exec: [./bin/puppet]}}");

    assert_contains(assert_status(ctl_in_role("create", "create", path), 1).err,
                    "give it a `sha256`");
    ctl_json("create", path);
}

static void a_member_revokes_through_the_library_only_with_the_cap(void **state) {
    create_two();
    cluster_loop *loop = membership_loop();
    cluster_member *plain = membership_join(loop, "own", "plain");
    cluster_member *coordinator = membership_join(loop, "own", "revoke");

    assert_error(cluster_member_revoke(plain, NULL), -EACCES);
    assert_error(cluster_member_revoke_role(coordinator, "nobody", NULL), -ENOENT);
    assert_ok(cluster_member_revoke_role(coordinator, "plain", "not wanted"));
    serve_until(loop, cluster_member_status(plain) == -EKEYREVOKED);
    assert_ok(cluster_member_status(coordinator));

    assert_ok(cluster_member_revoke(coordinator, "all done"));
    assert_error(cluster_member_status(coordinator), -EKEYREVOKED);
    await_state("own", "revoked");
    assert_string_equal(text_at(ctl_json("status", "own"), "reason"), "all done");
}

static void a_second_connection_gives_a_member_no_more(void **state) {
    struct control_message request = {
        .type = CONTROL_REQUEST,
        .request = {.operation = "revoke", .cluster = "other"},
    };

    create_two();
    int earlier = raw_connect(NULL);
    membership_join(membership_loop(), "own", "plain");

    raw_send(earlier, &request);
    assert_int_equal(raw_await(earlier, CONTROL_FAILURE)->failure.error, -EACCES);
    assert_string_equal(cluster_state("other"), "active");
}

static void what_a_spawned_member_starts_has_its_role_and_not_its_uid(void **state) {
    daemon_start(NULL);
    cluster_form("name: other\n" TARGET);
    cluster_form("name: m\nmembers:\n  a:\n    caps: [read]\n"
                 "    exec: [sh, -c, '%1$s status m; setsid -w %1$s revoke other; exec sleep 600']",
                 test_program("clusterctl"));

    daemon_await_output("m: active, generation 1", 1);
    daemon_await_output("a of m has none to \"revoke\"", 1);
    assert_string_equal(text_at(field(json_array_get(events_of_kind("denial"), 0), "by"), "role"),
                        "a");
    assert_string_equal(cluster_state("other"), "active");
}

static void a_wrapper_stays_in_its_role_once_its_child_has_attached(void **state) {
    create_two();
    struct child *wrapper = child_start(
        ARGV(test_program("clusterctl"), "join", "own", "plain", "--", "sh", "-c",
             "$0 & until [ -e $2 ]; do sleep 0.01; done; $1 revoke other; wait",
             test_program("puppet"), test_program("clusterctl"), test_path("attached")));

    child_wait_line(wrapper, "plain joined");
    test_write_text(test_path("attached"), "");
    child_wait_line(wrapper, "plain of own has none to \"revoke\"");
}

static void a_member_gets_no_channel_that_its_role_lacks(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\n" PATIENT "members: {host: {%1$s}, a: {%1$s}, b: {%1$s}}\n"
                   "channels: [{host: host, guest: a}, {host: host, guest: b}]",
                   OURSELVES);
    struct raw_member host = raw_join("m", "host");
    struct raw_member a = raw_join("m", "a");
    struct raw_member b = raw_join("m", "b");
    struct control_message *theirs = raw_await(b.socket, CONTROL_CHANNEL);

    assert_int_equal(raw_await(a.socket, CONTROL_CHANNEL)->channel.member, host.welcome.member);

    /* Neither can it close somebody else's by quoting its id. */
    raw_release(&a, theirs->channel.id);
    raw_send(a.socket,
             &(struct control_message){.type = CONTROL_OPEN, .serial = 1, .id = b.welcome.member});
    assert_int_equal(raw_await(a.socket, CONTROL_FAILURE)->failure.error, -ENOTCONN);
    assert_int_equal(count_channels("m"), 2);

    /* Nor have its grants a second time. */
    struct control_message again = raw_attach_message();
    raw_send(a.socket, &again);
    assert_int_equal(raw_await(a.socket, CONTROL_ENDED)->failure.error, -EPROTO);
    await_member("m", "a", "state", "departed");
}

static void a_stranger_may_do_nothing_and_learns_nothing(void **state) {
    skip_unless_root("ask as another user");
    daemon_start(NULL);
    char *path = manifest_write("name: m\nmembers: {a: {exec: [%s]}, b: {principal: {uid: 0}}}",
                                test_program("puppet"));
    char *const *const commands[] = {
        ARGV("status", "m"),
        ARGV("record", "m"),
        ARGV("revoke", "m"),
        ARGV("reset", "m", "a"),
        ARGV("graph", "m"),
        ARGV("list"),
        ARGV("events"),
        ARGV("create", path),
        ARGV("call", "m", "a", "1"),
        ARGV("join", "m", "b", "--", "true"),
    };
    struct outcome answers[2][ARRAY_SIZE(commands)];

    for (size_t exists = 0; exists < 2; exists++) {
        for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
            char *argv[8] = {shared_program("clusterctl")};

            for (size_t j = 0; commands[i][j]; j++)
                argv[j + 1] = commands[i][j];
            answers[exists][i] = assert_status(child_wait(child_start_as(TEST_UID, argv)), 1);
            assert_contains(answers[exists][i].err, "permission denied");
            assert_string_equal(answers[exists][i].out, "");
            assert_string_equal(answers[exists][i].err, answers[0][i].err);
        }
        if (!exists)
            ctl_json("create", path);
    }
    assert_string_equal(cluster_state("m"), "forming");
    assert_int_equal(json_array_size(events_of_kind("denial")), 2 * ARRAY_SIZE(commands));

    struct outcome files = child_wait(child_start_as(TEST_UID, ARGV("ls", "-R", test_path("run"))));
    assert_null(strstr(files.out, "m."));
}

static void the_daemons_user_and_root_are_both_operators(void **state) {
    skip_unless_root("run the daemon as another user");
    daemon_start(&(struct daemon_options){.uid = TEST_UID});
    assert_status(ctl_as(TEST_UID, "list"), 0);
    assert_status(ctl("list"), 0);
    assert_status(ctl_as(TEST_OTHER_UID, "list"), 1);
}

static void the_lineage_of_a_user_without_members_is_not_looked_at(void **state) {
    skip_unless_root("ask as another user");
    create_two();
    struct outcome outcome =
        ctl("join", "own", "read", "--", "setpriv", test_format("--reuid=%d", TEST_UID),
            shared_program("clusterctl"), "status", "own");

    assert_contains(assert_status(outcome, 1).err, test_format("uid %d has no right", TEST_UID));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_member_has_exactly_its_caps_whatever_its_uid),
        TEST(no_cap_reaches_another_cluster),
        TEST(a_creator_may_read_and_revoke_what_it_created),
        TEST(only_an_operator_may_run_a_relative_program_that_is_not_pinned),
        TEST(a_member_revokes_through_the_library_only_with_the_cap),
        TEST(a_second_connection_gives_a_member_no_more),
        TEST(what_a_spawned_member_starts_has_its_role_and_not_its_uid),
        TEST(a_wrapper_stays_in_its_role_once_its_child_has_attached),
        TEST(a_member_gets_no_channel_that_its_role_lacks),
        TEST(a_stranger_may_do_nothing_and_learns_nothing),
        TEST(the_daemons_user_and_root_are_both_operators),
        TEST(the_lineage_of_a_user_without_members_is_not_looked_at),
    };

    return RUN_TESTS(tests);
}
