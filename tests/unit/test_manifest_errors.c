/* A wrong manifest is refused with its place, its cause and what to do. */
#include <errno.h>
#include <string.h>

#include "manifest/manifest.h"
#include "support/test.h"

#define HEAD "version: 1\nname: n\n"

/* The keys start at line 5, column 5. */
#define MEMBER(keys) HEAD "members:\n  a:\n    " keys "\n"

/* The keys start at line 6, column 5. */
#define SPAWNED(keys) MEMBER("exec: [a]\n    " keys)
#define OUTSIDE(keys) MEMBER("principal: {uid: 1}\n    " keys)

/* The list starts at line 4, column 11. */
#define CHANNELS(list) HEAD "members: {editor: {exec: [a]}, b: {exec: [b]}}\nchannels: " list "\n"

struct refusal {
    const char *text;
    const char *place;
    const char *message;
};

static const char *refusal_of(const void *data, size_t size, int expected) {
    struct manifest *manifest = NULL;

    assert_error(manifest_parse("m.yaml", data, size, &manifest), expected);
    assert_null(manifest);
    return cluster_strerror(expected);
}

static void check_refusals(const struct refusal *refusal) {
    for (; refusal->text; refusal++) {
        const char *message = refusal_of(refusal->text, strlen(refusal->text), -EINVAL);

        assert_contains(message, refusal->message);
        assert_contains(message, test_format("m.yaml:%s: ", refusal->place));
    }
}

#define assert_refusals(...) check_refusals((const struct refusal[]){__VA_ARGS__, {0}})

/* clang-format off */

static void a_misspelt_key_gets_the_nearest_valid_one_at_any_depth(void **state) {
    assert_refusals(
        {HEAD "memebrs: {}", "3:1", "unknown key 'memebrs'; did you mean 'members'?"},
        {SPAWNED("readyTimeout: 1s"), "6:5", "did you mean 'ready_timeout'?"},
        {SPAWNED("restart: {max-restart: 1}"), "6:15", "members.a.restart: unknown key"},
        {MEMBER("principal: {uuid: 1}"), "5:17", "did you mean 'uid'?"},
        {CHANNELS("[{host: b, gest: b}]"), "4:22", "channels[0]: unknown key 'gest'; did you"},
        {SPAWNED("zzzzzzzzzzzz: 1"), "6:5", "out of exec, sha256,"},
        {SPAWNED("policy: never"), "6:5", "it belongs under 'restart'"},
        {MEMBER("principal: {uid:1}"), "5:17", "a space after the colon"},
        {"x-t: &t {exce: [a]}\n" MEMBER("<<: *t"), "1:10", "members.a: unknown key 'exce'"});
}

static void what_is_missing_is_named(void **state) {
    assert_refusals(
        {"", "1:1", "empty"},
        {"# nothing\n---\n", "1:1", "empty"},
        {"name: n\nmembers: {a: {exec: [a]}}", "1:1", "'version' is missing"},
        {HEAD, "1:1", "'members' is missing"},
        {HEAD "members:", "3:9", "0 members"},
        {MEMBER("required: true"), "5:5", "needs 'exec'"},
        {MEMBER("exec: []"), "5:11", "no program"},
        {MEMBER("exec: ['']"), "5:12", "exec[0]: the program's name is empty"},
        {MEMBER("principal: {x-note: 1}"), "5:16", "would admit anyone"},
        {SPAWNED("env:\n      A:"), "7:9", "env.A: the value is missing"},
        {CHANNELS("[{host: b}]"), "4:12", "'guest' is missing"});
}

static void a_key_without_effect_is_refused(void **state) {
    assert_refusals(
        {OUTSIDE("env: {A: b}"), "6:5", "'env' has no effect on a member without 'exec'"},
        {OUTSIDE("restart: {}"), "6:5", "'restart' has no effect"},
        {OUTSIDE("user: u"), "6:5", "'user' has no effect"},
        {OUTSIDE("stop_timeout: 1s"), "6:5", "'stop_timeout' has no effect"},
        {OUTSIDE("ready_timeout: 1s\n    required: false"), "6:5", "on an optional member"},
        {SPAWNED("principal: {uid: 1}"), "6:5", "'principal' has no effect"},
        {OUTSIDE("watchdog: 1s"), "6:5", "'watchdog' has no effect"});
}

static void a_wrong_value_says_what_would_be_right(void **state) {
    assert_refusals(
        {"future: key\nversion: 2", "2:10", "is version 2 and this program reads version 1"},
        {"just text", "1:1", "expected a mapping"},
        {HEAD "serial: 010", "3:9", "octal"},
        {HEAD "serial: -1", "3:9", "whole number"},
        {HEAD "serial: 18446744073709551617", "3:9", "out of range"},
        {HEAD "quiesce_timeout: 100", "3:18", "'100' has no unit"},
        {MEMBER("exec: a --b"), "5:11", "expected a list"},
        {MEMBER("exec: [[a]]"), "5:12", "expected a single value"},
        {MEMBER("principal: {uid: 4294967295}"), "5:22", "0 to 4294967294"},
        {MEMBER("principal: {key: abc}"), "5:22", "second line of a .pub file"},
        {MEMBER("principal: {unit: viewer}"), "5:23", "viewer.service"},
        {SPAWNED("sha256: abcd"), "6:13", "64 hexadecimal digits"},
        {SPAWNED("required: maybe"), "6:15", "true or false"},
        {SPAWNED("instances: 0"), "6:16", "1 to 255"},
        {SPAWNED("ready_timeout: 0"), "6:20", "1ms to 365d"},
        {SPAWNED("caps: [root]"), "6:12", "choose from revoke"},
        {SPAWNED("restart: {policy: on_failure}"), "6:23", "did you mean 'on-failure'?"},
        {SPAWNED("restart: {backoff_max: 1s, backoff_base: 2s}"), "6:28", "shorter than"});
}

static void a_channel_joins_two_declared_roles_once(void **state) {
    assert_refusals(
        {CHANNELS("[{host: editr, guest: b}]"), "4:19", "did you mean 'editor'?"},
        {CHANNELS("[{host: b, guest: nobody}]"), "4:29", "declare it under 'members'"},
        {CHANNELS("[{host: b, guest: b}]"), "4:12", "both host and guest"},
        {CHANNELS("[&c {host: b, guest: editor}, *c]"), "4:12", "channels[1]: a duplicate"},
        {CHANNELS("[{max_payload: 63}]"), "4:26", "64B to 1GiB"});
}

static void names_cannot_reach_into_paths_or_terminals(void **state) {
    assert_refusals(
        {"name: ../etc", "1:7", "not a valid name"},
        {"name: ..", "1:7", "not a valid name"},
        {"name: -rf", "1:7", "not a valid name"},
        {"name: \"a\\e[2J\\n\\u202e\"", "1:7", "'a\\x1b[2J\\x0a\\xe2\\x80\\xae'"},
        {"name: \"a\\0b\"", "1:7", "NUL"},
        {"members: {a/b: {exec: [a]}}", "1:11", "not a valid name"},
        {"members: {x-ray: {exec: [a]}}", "1:11", "a role or a template"},
        {SPAWNED("user: 'a:b'"), "6:11", "not a user"},
        {SPAWNED("env: {\"A=\\e\": c}"), "6:19", "env.A=\\x1b: not a valid name for a variable"});
}

static void broken_yaml_is_explained_as_the_slip_it_is(void **state) {
    assert_refusals(
        {HEAD "name: m", "3:1", "duplicate key 'name', first on line 2"},
        {"x-a: {k: 1, 'k': 2}", "1:13", "duplicate key 'k'"},
        {HEAD "members:\r\n\ta: {}", "4:1", "a tab"},
        {MEMBER("user: u\n  \texec: [a]"), "6:3", "a tab"},
        {HEAD "---\nname: m", "4:1", "second YAML document"},
        {"name: a: b", "1:8", "quote a value"},
        {"name: 'a\nversion: 1", "2:11", "from line 1; add the closing quote"},
        {"```yaml\n" HEAD, "1:1", "code fence"},
        {"// note\n" HEAD, "1:1", "write '#'"},
        {"// note\n{\n  \"version\": 1\n}", "1:1", "write '#'"},
        {"/*\n * note\n */\n" HEAD, "1:1", "'/*' starts no comment"},
        {"é:\u00a0n\n" HEAD, "1:3", "no-break space"},
        {"name: *n", "1:7", "no anchor '&n'"},
        {"x-a: &a [*a]", "1:10", "no anchor '&a'"},
        {"<<: [text]", "1:6", "merges only mappings"},
        {"name: !include other.yaml", "1:7", "'!include' is not supported"},
        {"name: {{ name }}", "1:8", "can't be a key"});
}

static void unreadable_characters_are_located(void **state) {
    assert_refusals(
        {"version: 1\r\n# é caf\xe9\r\n", "2:8", "legacy encoding; save it as UTF-8"},
        {"name: \x1b", "1:7", "U+001B"},
        {"# note\u2028name: hidden", "1:7", "U+2028"});

    assert_contains(refusal_of("\xff\xfen\0\x3e\xd8n\0", 8, -EINVAL), "1:2: byte 0x3e");
    assert_contains(refusal_of("\xff\xfen\0n", 5, -EINVAL), "not valid UTF-16");
}

/* clang-format on */

static void a_name_may_have_63_characters(void **state) {
    assert_true(manifest_name_is_valid(test_format("%063d", 0)));
    assert_false(manifest_name_is_valid(test_format("%064d", 0)));
    assert_false(manifest_name_is_valid(""));
}

static void too_many_bytes_are_refused_unread(void **state) {
    assert_contains(refusal_of(test_alloc(4 * MIB + 1), 4 * MIB + 1, -EFBIG), "limit of 4 MiB");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_misspelt_key_gets_the_nearest_valid_one_at_any_depth),
        TEST(what_is_missing_is_named),
        TEST(a_key_without_effect_is_refused),
        TEST(a_wrong_value_says_what_would_be_right),
        TEST(a_channel_joins_two_declared_roles_once),
        TEST(names_cannot_reach_into_paths_or_terminals),
        TEST(broken_yaml_is_explained_as_the_slip_it_is),
        TEST(unreadable_characters_are_located),
        TEST(a_name_may_have_63_characters),
        TEST(too_many_bytes_are_refused_unread),
    };

    return RUN_TESTS(tests);
}
