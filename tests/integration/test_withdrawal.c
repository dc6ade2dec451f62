/* Applying policies to a running daemon gives rights and takes them away, also those in use. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "programs/puppet.h"
#include "support/daemon.h"

#define LOSER  TEST_UID
#define KEEPER TEST_OTHER_UID

#define FOLDERS "--state-dir", test_path("state"), "--trust-dir", test_path("trust")

#define start_as(uid, ...) child_start_as(uid, ARGV(shared_program("clusterctl"), __VA_ARGS__))

static void apply_policy(const char *scope, const char *users) {
    static int serial;
    char *path = test_path("deploy/policy.yaml");

    test_write_text(path, test_format("version: 1\nname: p\nserial: %d\napplies_to: %s\nrules:\n"
                                      "  - {users: [%s], allow: [read, logs, call, create]}\n",
                                      ++serial, scope, users));
    manifest_sign(path);
    assert_status(ctl("apply", test_path("deploy"), FOLDERS), 0);
}

static void start(void) {
    skip_unless_root("act as other users");
    assert_syscall(setenv("CLUSTER_RUNTIME_DIR", test_path("run"), 1));
    char *manifest = manifest_write("name: m\nmembers: {p: {exec: [%s]}}", test_program("puppet"));

    assert_status(ctl("init", FOLDERS), 0);
    apply_policy("[m, slow]", "61001, 61002");
    daemon_start(&(struct daemon_options){.arguments = ARGV("--state-dir", test_path("state"))});
    ctl_json("create", "--wait", manifest);
    daemon_await_output("p joined", 1);
}

static void assert_denied(struct child *child) {
    assert_contains(assert_status(child_wait(child), 1).err, "permission denied");
}

static void what_waits_under_a_withdrawn_right_ends_and_the_rest_goes_on(void **state) {
    start();
    char *never = test_format("%d", PUPPET_NEVER_ANSWER);
    char *slow = manifest_write("name: slow\nmembers: {late: {principal: {uid: 1}}}");
    struct child *events[2], *logs[2], *calls[2];

    for (uid_t i = 0; i < 2; i++) {
        events[i] = start_as(LOSER + i, "events", "--follow");
        logs[i] = start_as(LOSER + i, "logs", "--follow", "m", "p");
        calls[i] = start_as(LOSER + i, "call", "--timeout=1h", "m", "p", never);
        child_wait_line(logs[i], "p joined");
    }
    daemon_await_output("p was asked", 2);
    struct child *creation = start_as(LOSER, "create", "--wait", slow);
    child_wait_line(events[0], "slow");

    apply_policy("[m, slow]", "61002");
    assert_denied(events[0]);
    assert_denied(logs[0]);
    assert_denied(creation);
    assert_status(child_wait(calls[0]), 1);
    assert_denied(start_as(LOSER, "status", "m"));
    assert_string_equal(cluster_state("slow"), "forming");

    assert_int_equal(count_channels("m"), 1);
    ctl_json("restart", "m");
    child_wait_line(events[1], "restart");
    child_wait_line(logs[1], "p joined");
}

static void a_follower_stops_seeing_a_cluster_that_its_policy_drops(void **state) {
    start();
    struct child *events = start_as(KEEPER, "events", "--follow");

    child_wait_line(events, "active");
    apply_policy("[other]", "61002");
    ctl_json("restart", "m");
    cluster_form("name: other\nmembers: {p: {exec: [sleep, '600']}}");
    child_wait_line(events, "other");
    assert_null(strstr(child_stdout(events), "restart"));
}

static void removing_the_last_policy_leaves_only_the_operators(void **state) {
    start();
    apply_policy("daemon", "61001");
    assert_status(ctl_as(LOSER, "doctor"), 0);

    assert_syscall(unlink(test_path("deploy/policy.yaml")));
    assert_syscall(unlink(test_path("deploy/policy.yaml.minisig")));
    assert_status(ctl("apply", test_path("deploy"), FOLDERS), 0);
    assert_denied(start_as(LOSER, "list"));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(what_waits_under_a_withdrawn_right_ends_and_the_rest_goes_on),
        TEST(a_follower_stops_seeing_a_cluster_that_its_policy_drops),
        TEST(removing_the_last_policy_leaves_only_the_operators),
    };

    return RUN_TESTS(tests);
}
