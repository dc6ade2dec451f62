#include "support/schema.h"

#include "support/test.h"

#define PYTHON       "/usr/bin/python3"
#define NO_VALIDATOR 77

void assert_all_match_schema(const json_t *values, const char *schema, const char *part) {
    assert_true(json_array_size(values) > 0);
    assert_int_equal(json_dump_file(values, test_path("values.json"), 0), 0);

    struct outcome outcome = test_run(ARGV(PYTHON, test_source_path("tests/support/schemas.py"),
                                           schema, part, test_path("values.json")));
    if (outcome.status == NO_VALIDATOR)
        test_skip("skipped: python3-jsonschema is not installed");
    assert_status(outcome, 0);
}
