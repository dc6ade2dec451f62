/* Policies: what is read, what is refused and where, and that the schema says the same. */
#include <errno.h>
#include <string.h>

#include "manifest/policy.h"
#include "support/daemon.h"
#include "support/schema.h"

#define HEAD "version: 1\nname: p\n"

/* The value starts at line 3, column 13. */
#define SCOPE(value) HEAD "applies_to: " value "\nrules: []\n"

/* The keys start at line 5, column 6. */
#define RULE(keys) HEAD "applies_to: daemon\nrules:\n  - {" keys "}\n"

static const char full[] = "version: 1\n"
                           "name: team\n"
                           "serial: 4\n"
                           "x-admins: &admins [alice, 1001]\n"
                           "applies_to: [render, imaging, render]\n"
                           "rules:\n"
                           "  - users: *admins\n"
                           "    allow: [create, call, revoke, control, logs, read]\n"
                           "  - {groups: [ops, 0], allow: [read], x-why: dashboards}\n";

static void free_policy(void *policy) {
    policy_free(policy);
}

static struct policy *parse(const char *text) {
    struct policy *policy;

    assert_ok(policy_parse("p.yaml", text, strlen(text), &policy));
    test_defer(free_policy, policy);
    return policy;
}

static char *dump(const struct policy *policy) {
    json_auto_t *wrapper = json_pack("{so}", "policy", policy_to_json(policy));

    return dump_at(wrapper, "policy");
}

static void a_policy_is_read_and_its_clusters_are_put_in_order(void **state) {
    const struct policy *policy = parse(full);

    assert_string_equal(
        dump(policy),
        "{\"version\":1,\"name\":\"team\",\"serial\":4,\"applies_to\":[\"imaging\",\"render\"],"
        "\"rules\":[{\"users\":[\"alice\",\"1001\"],\"groups\":[],\"allow\":[\"read\",\"logs\","
        "\"control\",\"revoke\",\"call\",\"create\"]},{\"users\":[],\"groups\":[\"ops\",\"0\"],"
        "\"allow\":[\"read\"]}]}");
    assert_string_equal(dump(parse(dump(policy))), dump(policy));

    assert_true(policy_scope_covers(&policy->applies_to, "render"));
    assert_false(policy_scope_covers(&policy->applies_to, "rend"));
    assert_false(policy_scope_covers(&policy->applies_to, "daemon"));
    assert_true(policy_scope_covers(&parse(SCOPE("daemon"))->applies_to, "anything"));
}

static void a_wrong_policy_is_refused_with_its_place_and_a_remedy(void **state) {
    static const struct {
        const char *text;
        const char *place;
        const char *message;
    } refusals[] = {
        {"", "1:1", "the policy is empty"},
        {"version: 2\nnew: key", "1:10",
         "the policy is version 2 and this program reads version 1"},
        {HEAD "rules: []", "1:1", "the key 'applies_to' is missing"},
        {HEAD "applies-to: daemon", "3:1", "did you mean 'applies_to'?"},
        {HEAD "allow: [read]", "3:1", "it belongs under 'rules'"},
        {SCOPE("deamon"), "3:13", "write 'daemon', or a list of clusters such as [deamon]"},
        {SCOPE("[daemon]"), "3:14", "write 'applies_to: daemon' with no brackets"},
        {SCOPE("[]"), "3:13", "there are 0 clusters"},
        {SCOPE("{a: b}"), "3:13", "expected a list but found a mapping"},
        {SCOPE("[a, ../b]"), "3:17", "applies_to[1]: '../b' is not a valid name"},
        {RULE("user: [a], allow: [read]"), "5:6", "did you mean 'users'?"},
        {RULE("users: a, allow: [read]"), "5:13", "write it like [alice, 1001]"},
        {RULE("users: [a], allow: [raed]"), "5:26", "did you mean 'read'?"},
        {RULE("users: [a], allow: []"), "5:5", "the rule allows nothing"},
        {RULE("users: [], allow: [read]"), "5:5", "the rule is for nobody"},
        {RULE("users: [-1], allow: [read]"), "5:14", "'-1' is not a user or a group"},
        {RULE("users: [010], allow: [read]"), "5:14", "'010' is not a user or a group"},
        {RULE("users: [4294967295], allow: [read]"), "5:14", "is not a user or a group"},
        {RULE("groups: [4294967296], allow: [read]"), "5:15", "is not a user or a group"},
        {RULE("groups: [\"\\e[2J\"], allow: [read]"), "5:15", "'\\x1b[2J' is not a user"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(refusals); i++) {
        const char *text = refusals[i].text;
        struct policy *policy = NULL;

        assert_error(policy_parse("p.yaml", text, strlen(text), &policy), -EINVAL);
        assert_contains(cluster_strerror(-EINVAL), refusals[i].message);
        assert_contains(cluster_strerror(-EINVAL), test_format("p.yaml:%s: ", refusals[i].place));
        assert_null(policy);
    }
}

static bool is_policy(const char *text) {
    return policy_recognize(text, strlen(text));
}

static void a_policy_is_told_from_a_manifest_even_with_one_key_misspelt(void **state) {
    assert_true(is_policy(full));
    assert_true(is_policy(HEAD "aplies_to: daemon\nrules: []"));
    assert_true(is_policy(HEAD "applies_to: daemon\nrule: []"));
    assert_false(is_policy(HEAD "members: {}\nrules: []"));
    assert_false(is_policy(HEAD "memebrs: {rules: {}}"));
    assert_false(is_policy("[rules]"));
    assert_false(is_policy("rules: ["));
    assert_false(is_policy(""));
}

static void check_takes_a_policy_and_prints_what_the_schema_describes(void **state) {
    json_t *printed = parse_json("[]");
    char *path = test_path("p.yaml");

    test_write_text(path, full);
    assert_contains(assert_status(ctl("check", path), 0).out,
                    "policy team, with 2 rules for imaging, render.");
    json_array_append(printed, ctl_json("check", path));

    test_write_text(path, RULE("users: [a], allow: [raed]"));
    assert_contains(ctl_fails("check", path), "p.yaml:5:26: rules[0].allow[0]: unknown value");

    json_array_append(printed, parse_json(dump(parse(SCOPE("daemon")))));
    assert_all_match_schema(printed, "policy", "");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_policy_is_read_and_its_clusters_are_put_in_order),
        TEST(a_wrong_policy_is_refused_with_its_place_and_a_remedy),
        TEST(a_policy_is_told_from_a_manifest_even_with_one_key_misspelt),
        TEST(check_takes_a_policy_and_prints_what_the_schema_describes),
    };

    return RUN_TESTS(tests);
}
