/*
 * The JSON Schemas and the manual are kept by hand, so these tests hold them to the parser's
 * tables. tests/clusterctl/test_editors.py compares their defaults, and what they accept.
 */
#include <string.h>

#include "manifest/fields.h"
#include "manifest/types.h"
#include "support/test.h"

static void release(void *json) {
    json_decref(json);
}

static json_t *load_schema(const char *name) {
    json_error_t error;
    json_t *schema = json_load_file(test_source_path(test_format("schemas/%s.schema.json", name)),
                                    JSON_REJECT_DUPLICATES, &error);

    if (!schema)
        test_fail("line %d: %s", error.line, error.text);
    test_defer(release, schema);
    return schema;
}

/* Goes through references, lists and maps to the part that describes one item. */
static json_t *item_schema(json_t *root, json_t *schema) {
    const char *reference = json_string_value(json_object_get(schema, "$ref"));
    json_t *inner =
        json_object_get(schema, "items") ?: json_object_get(schema, "additionalProperties");

    if (reference)
        return json_object_get(json_object_get(root, "$defs"), reference + strlen("#/$defs/"));
    return json_is_object(inner) ? item_schema(root, inner) : schema;
}

static bool lists(json_t *array, const char *text) {
    for (size_t i = 0; i < json_array_size(array); i++)
        if (strcmp(json_string_value(json_array_get(array, i)), text) == 0)
            return true;
    return false;
}

static void check_field(json_t *root, json_t *property, const struct field *field) {
    json_t *names = json_object_get(item_schema(root, property), "enum");
    size_t n_choices = 0;

    for (; field->choices && field->choices[n_choices].name; n_choices++)
        assert_true(lists(names, field->choices[n_choices].name));
    assert_int_equal(json_array_size(names), n_choices);

    if ((field->type == &type_u32 || field->type == &type_u64) &&
        !json_object_get(property, "const")) {
        assert_int_equal(json_integer_value(json_object_get(property, "minimum")), field->min);
        assert_int_equal(json_integer_value(json_object_get(property, "maximum")), field->max);
    }
}

static void check_record(json_t *root, json_t *schema, const struct record *record) {
    json_t *properties = json_object_get(schema, "properties");
    size_t n_fields = 0;

    for (const struct field *field = record->fields; field->key; field++, n_fields++) {
        json_t *property = json_object_get(properties, field->key);

        if (!property)
            test_fail("the schema lacks '%s'", field->key);
        assert_int_equal(lists(json_object_get(schema, "required"), field->key), field->required);
        check_field(root, property, field);
        if (field->record)
            check_record(root, item_schema(root, property), field->record);
    }

    if (json_object_size(properties) != n_fields)
        test_fail("beside '%s', the schema has a key that the parser lacks", record->fields[0].key);
    assert_true(json_is_false(json_object_get(schema, "additionalProperties")));
}

static void the_schemas_have_the_parsers_keys_choices_and_bounds(void **state) {
    json_t *manifest = load_schema("manifest");
    json_t *policy = load_schema("policy");

    check_record(manifest, manifest, &manifest_record);
    check_record(policy, policy, &policy_record);
}

static void check_documented(const char *manual, const struct record *record) {
    for (const struct field *field = record->fields; field->key; field++) {
        if (!strstr(manual, test_format("\n| `%s` |", field->key)))
            test_fail("the manual has no row for '%s'", field->key);
        if (field->record)
            check_documented(manual, field->record);
    }
}

static void the_manual_has_a_row_for_every_key(void **state) {
    check_documented(test_read_file(test_source_path("docs/manifest.md"), NULL), &manifest_record);
    check_documented(test_read_file(test_source_path("docs/policies.md"), NULL), &policy_record);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(the_schemas_have_the_parsers_keys_choices_and_bounds),
        TEST(the_manual_has_a_row_for_every_key),
    };

    return RUN_TESTS(tests);
}
