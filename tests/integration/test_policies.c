/* What policies allow other users and groups, and what those can't do or find out. */
#include <errno.h>
#include <grp.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "programs/puppet.h"
#include "raw_member.h"
#include "support/schema.h"

#define USER  TEST_UID
#define GROUP 61100

#define denied(...)  assert_contains(assert_status(ctl_as(__VA_ARGS__), 1).err, "permission denied")
#define allowed(...) ({ assert_status(ctl_as(__VA_ARGS__), 0).out; })

static char *policy(const char *name, const char *scope, const char *who, const char *actions) {
    skip_unless_root("act as other users");
    return manifest_write("name: %s\napplies_to: %s\nrules: [{%s, allow: [%s]}]", name, scope, who,
                          actions);
}

#define start_with(...) \
    daemon_start(&(struct daemon_options){.arguments = ARGV("--manifest", __VA_ARGS__)})

static char *puppet_cluster(const char *name) {
    return manifest_write("name: %s\nmembers: {p: {exec: [%s]}}", name, test_program("puppet"));
}

static void each_action_allows_its_commands_and_no_others(void **state) {
    static const char *const actions[] = {"read", "logs", "call", "control", "revoke"};
    static const struct {
        const char *action;
        const char *words[5];
    } commands[] = {
        {"read", {"status", "m"}},    {"read", {"crashes", "m"}},
        {"read", {"record", "m"}},    {"read", {"list"}},
        {"read", {"events"}},         {"read", {"metrics"}},
        {"logs", {"logs", "m", "p"}}, {"call", {"call", "m", "p", "1", "hello"}},
        {"control", {"start", "m"}},  {"control", {"reset", "m"}},
        {"revoke", {"revoke", "m"}},  {"", {"doctor"}},
    };
    const char *rules = "";

    skip_unless_root("act as other users");
    for (size_t i = 0; i < ARRAY_SIZE(actions); i++)
        rules = test_format("%s\n  - {users: [%zu], allow: [%s]}", rules, USER + i, actions[i]);
    start_with(manifest_write("name: p\napplies_to: [m]\nrules:%s", rules), puppet_cluster("m"));
    daemon_await_output("p joined", 1);

    for (size_t i = 0; i < ARRAY_SIZE(actions); i++) {
        for (size_t j = 0; j < ARRAY_SIZE(commands); j++) {
            const char *const *w = commands[j].words;

            if (same_text(commands[j].action, actions[i]))
                allowed(USER + i, w[0], w[1], w[2], w[3], w[4]);
            else
                denied(USER + i, w[0], w[1], w[2], w[3], w[4]);
        }
    }
    assert_int_equal(number_at(field(field(ctl_json("status", "m"), "revoke"), "by"), "uid"),
                     USER + 4);
}

static int list_with_groups(const char *groups) {
    return test_run(ARGV("setpriv", "--reuid=61001", "--regid=61001", groups,
                         shared_program("clusterctl"), "list"))
        .status;
}

static void users_and_groups_count_by_name_and_by_number(void **state) {
    const struct group *group = getgrgid(1);
    const char *many = "--groups=61100";

    assert_non_null(group);
    start_with(policy(
        "p", "daemon",
        test_format("users: [nobody, no-such-user], groups: [%d, %s]", GROUP, group->gr_name),
        "read"));
    for (int i = 0; i < 300; i++)
        many = test_format("%s,%d", many, 50000 + i);

    assert_int_equal(list_with_groups("--groups=61099,61101"), 1);
    assert_int_equal(list_with_groups(many), 0);
    assert_int_equal(list_with_groups("--groups=1"), 0);
    allowed(GROUP, "list"); /* its primary group */

    json_t *findings = parse_json(test_format("[%s]", allowed(65534, "doctor", "--json")));
    assert_string_equal(dump_at(json_array_get(findings, 0), "policies"),
                        "[{\"name\":\"p\",\"serial\":0,\"applies_to\":\"daemon\","
                        "\"unknown\":[\"no-such-user\"]}]");
    assert_all_match_schema(findings, "reports", "doctor");
    assert_contains(ctl("doctor").out, "do not exist: no-such-user");
    assert_contains(daemon_output(), "names the user \"no-such-user\", which does not exist");
}

static void a_user_learns_nothing_of_the_clusters_beyond_its_policy(void **state) {
    start_with(
        policy("p", "[mine, secret2]", "users: [61001]", "read, logs, control, revoke, call"),
        manifest_write("name: secret\nmembers: {spy: {%s, caps: [create]}}", OURSELVES));

    /* A member of the hidden cluster has a hand in the visible one, and is denied something there.
     */
    char *script = test_format("%1$s create %2$s && ! %1$s stop mine && %1$s revoke mine",
                               test_program("clusterctl"), puppet_cluster("mine"));
    assert_status(ctl("join", "secret", "spy", "--", "sh", "-c", script), 0);
    assert_contains(ctl("status", "mine", "--json").out, "secret");

    const char *views[] = {
        allowed(USER, "list", "--json"),
        allowed(USER, "events", "--json"),
        allowed(USER, "metrics"),
        allowed(USER, "top", "--interval=10ms"),
        allowed(USER, "status", "mine", "--json"),
    };
    for (size_t i = 0; i < ARRAY_SIZE(views); i++) {
        assert_contains(views[i], "mine");
        assert_null(strstr(views[i], "secret"));
        assert_null(strstr(views[i], "spy"));
    }
    assert_null(strstr(allowed(USER, "revoke", "mine", "--json"), "secret"));
    assert_contains(ctl("status", "mine", "--json").out, "secret");

    assert_string_equal(ctl_as(USER, "status", "secret").err, ctl_as(USER, "status", "absent").err);
    assert_string_equal(ctl_as(USER, "call", "secret", "spy", "1").err,
                        ctl_as(USER, "call", "absent", "spy", "1").err);
    assert_contains(ctl_as(USER, "status", "secret2").err, "\"secret2\"; see `clusterctl list`");
    assert_contains(ctl_as(USER, "call", "secret2", "p", "1").err, "; see `clusterctl list`");
}

static void a_follower_gets_the_events_and_the_output_of_its_clusters(void **state) {
    start_with(policy("p", "[mine]", "users: [61001]", "read, logs"), puppet_cluster("mine"));
    char *program = shared_program("clusterctl");
    struct child *events = child_start_as(USER, ARGV(program, "events", "--follow"));
    struct child *logs = child_start_as(USER, ARGV(program, "logs", "--follow", "mine", "p"));

    child_wait_line(events, "active");
    child_wait_line(logs, "p joined");
    ctl_json("create", "--wait", puppet_cluster("secret"));
    ctl_json("restart", "mine");
    child_wait_line(events, "restart");
    child_wait_line(logs, "p joined");
    assert_null(strstr(child_stdout(events), "secret"));
    assert_string_equal(allowed(USER, "logs", "mine", "p"), ctl("logs", "mine", "p").out);
    assert_string_equal(allowed(USER, "logs", "-n1", "mine", "p"),
                        ctl("logs", "-n1", "mine", "p").out);
}

static void a_member_gains_nothing_from_a_policy_for_its_user(void **state) {
    start_with(policy("p", "daemon", "users: [61001]", "read, revoke"));
    char *program = shared_program("clusterctl");

    cluster_create("name: m\nmembers:\n"
                   "  spawned: {user: 61001, exec: [sh, -c, '%s list; exec sleep 60']}\n"
                   "  outside: {principal: {uid: 61001}, required: false}",
                   program);
    daemon_await_output("a member has only the rights of its role", 1);
    denied(USER, "join", "m", "outside", "--", program, "revoke", "m");
    allowed(USER, "revoke", "m");
}

static void create_is_held_to_the_names_and_takes_no_program_from_the_caller(void **state) {
    start_with(policy("p", "[mine]", "users: [61001]", "create"), puppet_cluster("secret"));
    char *unsigned_file = puppet_cluster("mine");

    assert_string_equal(ctl_as(USER, "create", puppet_cluster("secret")).err,
                        ctl_as(USER, "create", puppet_cluster("absent")).err);
    denied(USER, "create", puppet_cluster("absent"));

    test_write_text(unsigned_file, "version: 1\nname: mine\nmembers: {p: {exec: [id]}}\n");
    assert_status(ctl_as(USER, "create", unsigned_file), 1);
    shared_program("puppet");
    assert_contains(
        ctl_as(USER, "create", manifest_write("name: mine\nmembers: {p: {exec: [./bin/puppet]}}"))
            .err,
        "give it a `sha256`");
    assert_int_equal(json_array_size(ctl_json("list")), 1);

    allowed(USER, "create", "--wait", puppet_cluster("mine"));
    denied(USER, "revoke", "mine");
}

static int ask_to_visit(const char *role) {
    struct control_message join = raw_join_message("m", role);
    int socket = raw_connect(NULL);

    join.join.kind = CONTROL_JOIN_VISIT;
    raw_send(socket, &join);
    return socket;
}

static int fail_often_and_then_call_a_lot(void *unused) {
    become_user(USER);
    for (int i = 0; i < 250; i++)
        assert_int_equal(raw_await(ask_to_visit("absent"), CONTROL_FAILURE)->failure.error,
                         -ENOENT);
    for (int i = 0; i < 16; i++)
        raw_await(ask_to_visit("p"), CONTROL_RESULT);
    assert_contains(raw_await(ask_to_visit("p"), CONTROL_FAILURE)->failure.text,
                    "has 16 calls to m open");
    return 0;
}

static void a_user_is_not_throttled_as_a_stranger_but_its_calls_are_bounded(void **state) {
    start_with(policy("p", "[m]", "users: [61001]", "call"), puppet_cluster("m"));
    daemon_await_output("p joined", 1);
    assert_syscall(chmod(test_folder(), 0755));
    assert_status(child_wait(child_fork(fail_often_and_then_call_a_lot, NULL)), 0);
}

static void a_call_does_not_outlive_its_policy_by_outliving_the_daemon(void **state) {
    char *cluster = puppet_cluster("m");

    start_with(policy("p", "[m]", "users: [61001, 61002]", "call"), cluster);
    daemon_await_output("p joined", 1);

    char *program = shared_program("clusterctl");
    char *never = test_format("%d", PUPPET_NEVER_ANSWER);
    struct child *loser =
        child_start_as(USER, ARGV(program, "call", "--timeout=1h", "m", "p", never));
    child_start_as(TEST_OTHER_UID, ARGV(program, "call", "--timeout=1h", "m", "p", never));
    daemon_await_output("p was asked", 2);

    daemon_stop(SIGKILL);
    start_with(policy("p", "[m]", "users: [61002]", "call"), cluster);
    assert_status(child_wait(loser), 1);
    assert_int_equal(count_channels("m"), 1);
}

#define refusal_to_start(...)                                                                   \
    assert_status(child_wait(daemon_launch(                                                     \
                      &(struct daemon_options){.arguments = ARGV("--manifest", __VA_ARGS__)})), \
                  1)                                                                            \
        .err

static void a_changed_older_or_doubled_policy_keeps_the_daemon_from_starting(void **state) {
    char *newer = manifest_write("name: p\nserial: 2\napplies_to: daemon\nrules: []");
    char *older = manifest_write("name: p\nserial: 1\napplies_to: daemon\nrules: []");

    assert_status(ctl("verify", "--trust-dir", test_path("trust"), newer), 0);
    start_with(newer);
    assert_contains(ctl_fails("create", newer), "is a policy");
    assert_status(daemon_stop(SIGTERM), 0);

    assert_contains(refusal_to_start(older), "serial 2 was already accepted");
    assert_contains(refusal_to_start(newer, newer), "a second policy named p");
    test_write_text(newer, test_format("%s# changed\n", test_read_file(newer, NULL)));
    assert_contains(refusal_to_start(newer), "sign");
}

static void a_call_ends_when_an_upgrade_finds_its_policy_gone(void **state) {
    char *allowing = policy("p", "[m]", "users: [61001]", "call");

    start_with(allowing, puppet_cluster("m"));
    daemon_await_output("p joined", 1);
    struct child *caller =
        child_start_as(USER, ARGV(shared_program("clusterctl"), "call", "--timeout=1h", "m", "p",
                                  test_format("%d", PUPPET_NEVER_ANSWER)));
    daemon_await_output("p was asked", 1);

    assert_syscall(unlink(allowing));
    assert_contains(ctl_fails("daemon-reexec"), allowing);
    assert_int_equal(count_channels("m"), 0);
    assert_status(child_wait(caller), 1);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(each_action_allows_its_commands_and_no_others),
        TEST(users_and_groups_count_by_name_and_by_number),
        TEST(a_user_learns_nothing_of_the_clusters_beyond_its_policy),
        TEST(a_follower_gets_the_events_and_the_output_of_its_clusters),
        TEST(a_member_gains_nothing_from_a_policy_for_its_user),
        TEST(create_is_held_to_the_names_and_takes_no_program_from_the_caller),
        TEST(a_user_is_not_throttled_as_a_stranger_but_its_calls_are_bounded),
        TEST(a_call_does_not_outlive_its_policy_by_outliving_the_daemon),
        TEST(a_changed_older_or_doubled_policy_keeps_the_daemon_from_starting),
        TEST(a_call_ends_when_an_upgrade_finds_its_policy_gone),
    };

    return RUN_TESTS(tests);
}
