/* state.json as hostile bytes, and the bounds on what it gathers. */
#include <errno.h>
#include <string.h>

#include "state/state.h"
#include "support/test.h"

static const char *fixture(void) {
    return test_read_file(test_source_path("tests/fixtures/state-1/state/state.json"), NULL);
}

static const char *edited(const char *from, const char *to) {
    const char *text = fixture();
    const char *at = strstr(text, from);

    assert_non_null(at);
    return test_format("%.*s%s%s", (int)(at - text), text, to, at + strlen(from));
}

static json_t *stamp(void) {
    return json_pack("{ss ss si}", "action", "rollback", "time", "2000-01-01T00:00:00Z", "uid", 0);
}

static void nothing_that_could_lead_out_of_the_catalog_or_astray_is_accepted(void **state) {
    static const char *const edits[][2] = {
        {"\"greeter\"", "\"../greeter\""},
        {"\"document\": \"", "\"document\": \"../"},
        {"\"signature\": \"", "\"signature\": 1, \"x\": \""},
        {"\"./greet\"", "\"greet\""},
        {"\"./greet\"", "\"./..\""},
        {"\"./greet\"", "\"./\\u0000\""},
        {"\"programs\"", "\"absent\""},
        {"\"applies_to\": [", "\"applies_to\": [3,"},
        {"\"applies_to\": [", "\"programs\": 3, \"applies_to\": ["},
        {"\"serial\": ", "\"serial\": -"},
        {"\"revision\": 2", "\"revision\": 9223372036854775807"},
        {"\"revision\": 1", "\"revision\": 2"},
        {"\"parent\": 1", "\"parent\": 2"},
        {"\"retired\": 9", "\"retired\": \"9\""},
        {"\"version\": 1", "\"version\": 1, \"version\": 1"},
        {"\"version\": 1", "\"version\": \"1\""},
        {"\"rollbacks\": []", "\"rollbacks\": {}"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(edits); i++) {
        const char *text = edited(edits[i][0], edits[i][1]);
        json_auto_t *parsed = NULL;

        if (state_parse("state.json", text, strlen(text), &parsed) != -EUCLEAN)
            test_fail("%s was not refused", edits[i][1]);
        assert_contains(cluster_strerror(-EUCLEAN), "state_damaged: state.json");
    }
}

static void a_file_that_is_cut_short_anywhere_is_damaged(void **state) {
    const char *text = fixture();
    json_t *parsed;

    for (size_t size = 0; size + 1 < strlen(text); size += 7)
        assert_error(state_parse("state.json", text, size, &parsed), -EUCLEAN);
}

static void rollbacks_stay_within_bounds_and_keep_what_a_later_version_added(void **state) {
    const char *text = edited("\"version\": 1", "\"version\": 1, \"later\": true");
    json_auto_t *present = NULL;

    assert_ok(state_parse("state.json", text, strlen(text), &present));
    for (int i = 0; i <= STATE_ROLLBACKS_MAX; i++) {
        json_t *next;

        assert_ok(
            state_roll_back(present, json_array_get(state_history(present), 0), stamp(), &next));
        json_decref(present);
        present = next;
    }
    assert_int_equal(json_array_size(state_history(present)), STATE_HISTORY_MAX);
    assert_int_equal(json_array_size(json_object_get(present, "rollbacks")), STATE_ROLLBACKS_MAX);
    assert_true(json_is_true(json_object_get(present, "later")));
    assert_error(state_check_serial(present, RESOURCE_CLUSTER, "greeter", 1), -ESTALE);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(nothing_that_could_lead_out_of_the_catalog_or_astray_is_accepted),
        TEST(a_file_that_is_cut_short_anywhere_is_damaged),
        TEST(rollbacks_stay_within_bounds_and_keep_what_a_later_version_added),
    };

    return RUN_TESTS(tests);
}
