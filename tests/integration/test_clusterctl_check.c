/* clusterctl's command line, and check, as a user runs them. */
#include <jansson.h>
#include <string.h>

#include "base/macros.h"
#include "support/test.h"

#define CLUSTERCTL(...) test_run(ARGV(test_program("clusterctl"), __VA_ARGS__))

static char *write_manifest(const char *keys) {
    test_write_text(test_path("m.yaml"),
                    test_format("version: 1\nname: demo\nmembers:\n  a: {exec: [a], %s}\n", keys));
    return test_path("m.yaml");
}

static void assert_usage_error(struct outcome outcome, const char *message) {
    assert_status(outcome, 2);
    assert_string_equal(outcome.out, "");
    assert_contains(outcome.err, message);
}

static void wrong_usage_exits_2_and_says_what_was_meant(void **state) {
    assert_usage_error(test_run(ARGV(test_program("clusterctl"))), "Commands:");
    assert_usage_error(CLUSTERCTL("chekc"), "did you mean 'check'?");
    assert_usage_error(CLUSTERCTL("--json", "check"), "a command must come before '--json'");
    assert_usage_error(CLUSTERCTL("check"), "check needs FILE");
    assert_usage_error(CLUSTERCTL("check", "a", "b"), "unexpected argument 'b'");
    assert_usage_error(CLUSTERCTL("check", "--jsno", "a"), "did you mean '--json'?");
    assert_usage_error(CLUSTERCTL("check", "--json=no", "a"), "takes no value");
    assert_usage_error(CLUSTERCTL("sign", "a"), "sign needs --key KEY");
    assert_usage_error(CLUSTERCTL("sign", "a", "--key"), "--key needs a value");
    assert_usage_error(CLUSTERCTL("sign", "a", "--key=b", "--key=c"), "given twice");
    assert_usage_error(CLUSTERCTL("logs", "a", "b", "-fx"), "logs has no option '-fx'");
    assert_usage_error(CLUSTERCTL("logs", "a", "b", "-fn"), "--lines needs a value");
    assert_usage_error(CLUSTERCTL("logs", "a", "b", "-n", "few"), "--lines takes a number");
    assert_usage_error(CLUSTERCTL("logs", "a", "b", "-f", "--follow"), "given twice");
    assert_usage_error(CLUSTERCTL("keygen", test_path("")), "PREFIX must end in a name");
}

static void a_result_that_cannot_be_written_is_a_failure(void **state) {
    struct outcome outcome = test_run(ARGV("sh", "-c", "\"$0\" check \"$1\" >/dev/full",
                                           test_program("clusterctl"), write_manifest("")));

    assert_contains(assert_status(outcome, 1).err, "No space left");
}

static void check_prints_the_manifest_with_its_defaults(void **state) {
    struct outcome outcome = assert_status(CLUSTERCTL("check", "--json", write_manifest("")), 0);
    json_t *json = json_loads(outcome.out, 0, NULL);
    const char *policy;
    int max_restarts;

    assert_ok(json_unpack(json, "{s{s{s{ss si}}}}", "members", "a", "restart", "policy", &policy,
                          "max_restarts", &max_restarts));
    assert_string_equal(policy, "on-failure");
    assert_int_equal(max_restarts, 5);
    assert_string_equal(outcome.err, "");
    json_decref(json);
}

static void check_reads_a_pipe(void **state) {
    const char *path = write_manifest(test_format("x-padding: %020000d", 0));
    struct outcome outcome = test_run(
        ARGV("sh", "-c", "cat \"$1\" | \"$0\" check /dev/stdin", test_program("clusterctl"), path));

    assert_contains(assert_status(outcome, 0).out, "cluster demo, with 1 member and 0 channels");
}

static void check_fails_on_stderr_alone(void **state) {
    struct outcome outcome =
        assert_status(CLUSTERCTL("check", "--json", write_manifest("usr: u")), 1);

    assert_string_equal(outcome.out, "");
    assert_contains(outcome.err, "m.yaml:4:18: members.a: unknown key 'usr'; did you mean 'user'?");
    assert_contains(assert_status(CLUSTERCTL("check", test_path("absent")), 1).err, "No such file");
    assert_contains(assert_status(CLUSTERCTL("check", test_folder()), 1).err, "Is a directory");
}

static void check_warns_of_a_budget_that_can_never_run_out(void **state) {
    const char *path = write_manifest("restart: {max_restarts: 5, window: 5s, backoff_base: 1s}");

    assert_contains(assert_status(CLUSTERCTL("check", path), 0).err,
                    "warning: the restart budget of 'a' can never run out");
}

static char *check_text(const char *text, int status) {
    test_write_text(test_path("m.yaml"), test_format("version: 1\nname: demo\n%s\n", text));
    return assert_status(CLUSTERCTL("check", test_path("m.yaml")), status).err;
}

static void check_warns_of_a_cluster_budget_that_can_never_run_out(void **state) {
    const char *members = "members: {a: {exec: [a]}, b: {exec: [b], instances: 2}}";

    assert_contains(check_text(test_format("restart: {max_restarts: 15}\n%s", members), 0),
                    "warning: the cluster's restart budget can never run out");
    assert_string_equal(check_text(test_format("restart: {max_restarts: 14}\n%s", members), 0), "");
}

static void check_warns_of_keys_that_a_policy_of_never_leaves_idle(void **state) {
    assert_contains(
        check_text("members: {a: {exec: [a], restart: {policy: never, window: 1s}}}", 0),
        "warning: 'window' has no effect on 'a'");
    assert_contains(
        check_text("members: {a: {exec: [a], restart: {policy: never}, quarantine: {}}}", 0),
        "warning: 'quarantine' has no effect on 'a'");
    assert_string_equal(
        check_text("members: {a: {exec: [a], restart: {policy: never, fallback: b}},"
                   " b: {exec: [b]}}",
                   0),
        "");
}

static void check_refuses_roles_that_would_wait_for_ever(void **state) {
    static const char *const cases[][2] = {
        {"a: {exec: [a], after: [a]}", "the cycle a after a;"},
        {"x: {exec: [x], after: [a]}, a: {exec: [a], after: [b]}, b: {exec: [b], after: [c]}, "
         "c: {exec: [c], after: [a]}",
         "the cycle a after b after c after a;"},
        {"a: {exec: [a], after: [stoer]}, store: {exec: [s]}", "did you mean 'store'?"},
        {"a: {exec: [a], after: [b]}, b: {principal: {uid: 1}, required: false}", "may never join"},
        {"a: {exec: [a], after: [b], restart: {fallback: b}}, b: {exec: [b]}", "may never start"},
        {"a: {exec: [a], restart: {fallback: b}}, b: {exec: [b], restart: {fallback: a}}",
         "its own fallback"},
        {"a: {exec: [a], restart: {fallback: b}}, b: {exec: [b], required: true}", "be required"},
        {"a: {exec: [a], restart: {fallback: b}}, b: {principal: {uid: 1}}", "does not start 'b'"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        assert_contains(check_text(test_format("members: {%s}", cases[i][0]), 1), cases[i][1]);
    assert_contains(
        check_text("members: {a: {exec: [a]}}\ndegraded_boot: {trigger: a, fallback: a}", 1),
        "its own fallback");
}

static void what_check_prints_of_supervision_reads_back_the_same(void **state) {
    check_text("strategy: rest_for_one\nrestart: {}\ndegraded_boot: {trigger: a, fallback: c}\n"
               "members: {a: {exec: [a], after: [b], watchdog: 2s, quarantine: {}},"
               " b: {exec: [b], ready: notify, restart: {fallback: c}}, c: {exec: [c]}}",
               0);
    char *first = assert_status(CLUSTERCTL("check", "--json", test_path("m.yaml")), 0).out;

    assert_contains(first, "\"threshold\": 3");
    assert_contains(first, "\"trigger\": \"a\"");
    test_write_text(test_path("m.json"), first);
    assert_string_equal(assert_status(CLUSTERCTL("check", "--json", test_path("m.json")), 0).out,
                        first);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(wrong_usage_exits_2_and_says_what_was_meant),
        TEST(a_result_that_cannot_be_written_is_a_failure),
        TEST(check_prints_the_manifest_with_its_defaults),
        TEST(check_reads_a_pipe),
        TEST(check_fails_on_stderr_alone),
        TEST(check_warns_of_a_budget_that_can_never_run_out),
        TEST(check_warns_of_a_cluster_budget_that_can_never_run_out),
        TEST(check_warns_of_keys_that_a_policy_of_never_leaves_idle),
        TEST(check_refuses_roles_that_would_wait_for_ever),
        TEST(what_check_prints_of_supervision_reads_back_the_same),
    };

    return RUN_TESTS(tests);
}
