/* What counts as a change in meaning, and what such a change asks for. */
#include <string.h>

#include "manifest/diff.h"
#include "support/test.h"

static void free_manifest(void *manifest) {
    manifest_free(manifest);
}

static void free_diff(void *diff) {
    manifest_diff_deinit(diff);
}

static struct manifest *parse(const char *body) {
    const char *text = test_format("version: 1\nname: m\n%s\n", body);
    struct manifest *manifest;

    assert_ok(manifest_parse("m.yaml", text, strlen(text), &manifest));
    test_defer(free_manifest, manifest);
    return manifest;
}

static struct manifest_diff *diff_of(const char *before, const char *after) {
    struct manifest_diff *diff = test_alloc(sizeof(*diff));

    test_defer(free_diff, diff);
    assert_ok(manifest_diff(before ? parse(before) : NULL, after ? parse(after) : NULL, diff));
    return diff;
}

static const char *with_others(const char *member) {
    return test_format("members: {w: {%s}, x: {exec: [x]}, y: {exec: [y]}}", member);
}

static void each_key_of_a_member_has_its_weight(void **state) {
    static const struct {
        const char *before, *after;
        enum change change;
    } cases[] = {
        {"exec: [a]", "exec: ['a'], stop_timeout: 5000ms, required: yes, x-note: 1", CHANGE_NONE},
        {"exec: [a], env: {A: 1, B: 2}", "env: {B: '2', A: '1'}, exec: [a]", CHANGE_NONE},
        {"exec: [a], after: [x, y]", "exec: [a], after: [y, x]", CHANGE_NONE},
        {"exec: [a], caps: [read, call]", "exec: [a], caps: [call, read]", CHANGE_NONE},
        {"exec: [a], sandbox: {read: [/a, /b]}", "exec: [a], sandbox: {read: [/b, /a]}",
         CHANGE_NONE},
        {"exec: [a]", "exec: [a], restart: {max_restarts: 9}", CHANGE_ADJUST},
        {"exec: [a]", "exec: [a], caps: [revoke], ready_timeout: 1s", CHANGE_ADJUST},
        {"exec: [a]", "exec: [a], quarantine: {}, instances: 2, ready: join", CHANGE_ADJUST},
        {"exec: [a], after: [x, y]", "exec: [a], after: [x]", CHANGE_ADJUST},
        {"exec: [a, b, c]", "exec: [a, c, b]", CHANGE_RESTART},
        {"exec: [a], env: {A: 1}", "exec: [a], caps: [read]", CHANGE_RESTART},
        {"exec: [a]", "exec: [a], user: u", CHANGE_RESTART},
        {"exec: [a]", "exec: [a], ready: notify", CHANGE_RESTART},
        {"exec: [a]", "exec: [a], watchdog: 1s", CHANGE_RESTART},
        {"exec: [a]", "exec: [a], limits: {files: 99}", CHANGE_RESTART},
        {"exec: [a]", "exec: [a], sandbox: {}", CHANGE_RESTART},
        {"exec: [a], sandbox: {}", "exec: [a], sandbox: {write: [/w]}", CHANGE_RESTART},
        {"principal: {uid: 1}", "principal: {uid: 2}", CHANGE_RESTART},
        {"principal: {uid: 1}", "exec: [a]", CHANGE_RESTART},
    };

    for (size_t i = 0; i < 2 * ARRAY_SIZE(cases); i++) {
        const char *sides[] = {cases[i / 2].before, cases[i / 2].after};
        struct manifest_diff *diff =
            diff_of(with_others(sides[i % 2]), with_others(sides[1 - i % 2]));

        if (diff->roles[0].change != cases[i / 2].change)
            test_fail("{%s} and {%s} gave %s", sides[0], sides[1],
                      change_name(diff->roles[0].change));
        assert_int_equal(diff->roles[1].change, CHANGE_NONE);
        assert_int_equal(manifest_diff_is_empty(diff), cases[i / 2].change == CHANGE_NONE);
    }
}

static void a_new_peer_restarts_nobody(void **state) {
    struct manifest_diff *diff = diff_of(
        "members: {old: {exec: [o]}, host: {exec: [h]}}",
        "members: {host: {exec: [h]}, new: {exec: [n]}}\nchannels: [{host: host, guest: new}]");

    assert_int_equal(diff->n_roles, 3);
    assert_int_equal(diff->roles[0].change, CHANGE_ADJUST);
    assert_string_equal(json_string_value(json_array_get(diff->roles[0].keys, 0)), "ready");
    assert_int_equal(diff->roles[1].change, CHANGE_ADD);
    assert_string_equal(diff->roles[2].role, "old");
    assert_int_equal(diff->roles[2].change, CHANGE_REMOVE);
    assert_int_equal(diff->channels[0].change, CHANGE_ADD);
}

static void channels_are_known_by_their_ends(void **state) {
    const char *members = with_others("exec: [w]");
    struct manifest_diff *diff = diff_of(
        test_format("%s\nchannels: [{host: w, guest: x}, {host: w, guest: y}, {host: x, guest: y}]",
                    members),
        test_format("%s\nchannels: [{host: w, guest: y}, {host: w, guest: x, max_payload: 1MiB}]",
                    members));

    assert_int_equal(diff->n_channels, 3);
    assert_int_equal(diff->channels[0].change, CHANGE_NONE);
    assert_int_equal(diff->channels[1].change, CHANGE_RESTART);
    assert_int_equal(diff->channels[2].change, CHANGE_REMOVE);
    for (size_t i = 0; i < diff->n_roles; i++)
        assert_int_equal(diff->roles[i].change, CHANGE_NONE);
}

static void the_order_of_members_counts_only_where_a_strategy_goes_by_it(void **state) {
#define AB "members: {a: {exec: [a]}, b: {exec: [b]}}"
#define BA "members: {b: {exec: [b]}, a: {exec: [a]}}"
    assert_true(manifest_diff_is_empty(diff_of(AB, BA "\nserial: 3")));

    json_t *keys = diff_of(AB "\nstrategy: rest_for_one", BA "\nstrategy: rest_for_one")->keys;
    assert_int_equal(json_array_size(keys), 1);
    assert_string_equal(json_string_value(json_array_get(keys, 0)), "members");

    keys = diff_of(AB, AB "\nstrategy: rest_for_one\nquiesce_timeout: 1s")->keys;
    assert_int_equal(json_array_size(keys), 2);
}

static void against_nothing_all_is_added_or_removed(void **state) {
    assert_int_equal(diff_of(NULL, AB)->roles[1].change, CHANGE_ADD);
    assert_int_equal(diff_of(AB, NULL)->roles[1].change, CHANGE_REMOVE);
    assert_true(manifest_diff_is_empty(diff_of(NULL, NULL)));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(each_key_of_a_member_has_its_weight),
        TEST(a_new_peer_restarts_nobody),
        TEST(channels_are_known_by_their_ends),
        TEST(the_order_of_members_counts_only_where_a_strategy_goes_by_it),
        TEST(against_nothing_all_is_added_or_removed),
    };

    return RUN_TESTS(tests);
}
