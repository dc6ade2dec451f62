#include "support/schema.h"

#include "support/test.h"

#define PYTHON "/usr/bin/python3"

static const char validate[] = "import json, jsonschema, sys\n"
                               "schema, values = (json.load(open(p)) for p in sys.argv[1:3])\n"
                               "if sys.argv[3]:\n"
                               "    schema['anyOf'] = [{'$ref': '#/$defs/' + sys.argv[3]}]\n"
                               "jsonschema.Draft202012Validator.check_schema(schema)\n"
                               "for value in values:\n"
                               "    jsonschema.Draft202012Validator(schema).validate(value)\n";

void assert_all_match_schema(const json_t *values, const char *schema, const char *part) {
    char *path = test_source_path(test_format("schemas/%s.schema.json", schema));

    assert_true(json_array_size(values) > 0);
    assert_int_equal(json_dump_file(values, test_path("values.json"), 0), 0);

    struct outcome outcome =
        test_run(ARGV(PYTHON, "-c", validate, path, test_path("values.json"), part));
    if (outcome.status != 0 && test_run(ARGV(PYTHON, "-c", "import jsonschema")).status != 0)
        test_skip("skipped: python3-jsonschema is not installed");
    assert_status(outcome, 0);
}
