/* The JSON Schema and the manual are kept by hand, so these tests hold them to the parser. */
#include <string.h>

#include "manifest/fields.h"
#include "manifest/types.h"
#include "support/test.h"

static void release(void *json) {
    json_decref(json);
}

static json_t *load_schema(void) {
    json_error_t error;
    json_t *schema = json_load_file(test_source_path("schemas/manifest.schema.json"),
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

static void the_schema_has_the_parsers_keys_choices_and_bounds(void **state) {
    json_t *schema = load_schema();

    check_record(schema, schema, &manifest_record);
}

/* Every value that the parser filled in must be the schema's default. */
static void check_defaults(json_t *root, json_t *schema, json_t *given, json_t *filled) {
    const char *key;
    json_t *value;

    json_object_foreach (filled, key, value) {
        json_t *property = json_object_get(json_object_get(schema, "properties"), key);
        json_t *item = item_schema(root, property);

        if (json_object_get(given, key))
            continue;
        if (json_object_get(item, "properties"))
            check_defaults(root, item, NULL, value);
        else if (!json_equal(json_object_get(property, "default"), value))
            test_fail("the schema has another default for '%s'", key);
    }
}

static void the_schema_has_the_parsers_defaults(void **state) {
    static const char text[] =
        "{\"version\": 1, \"name\": \"n\","
        " \"members\": {\"a\": {\"exec\": [\"a\"]}, \"b\": {\"exec\": [\"b\"]}},"
        " \"channels\": [{\"host\": \"a\", \"guest\": \"b\"}]}";
    json_t *schema = load_schema();
    json_t *definitions = json_object_get(schema, "$defs");
    json_t *roots[2];
    json_t *members[2];
    json_t *channels[2];
    struct manifest *manifest;

    assert_ok(manifest_parse("m.json", text, strlen(text), &manifest));
    roots[0] = json_loads(text, 0, NULL);
    roots[1] = manifest_to_json(manifest);
    manifest_free(manifest);

    for (size_t i = 0; i < ARRAY_SIZE(roots); i++) {
        test_defer(release, roots[i]);
        assert_ok(json_unpack(roots[i], "{s{so} s[o]}", "members", "a", &members[i], "channels",
                              &channels[i]));
    }

    check_defaults(schema, schema, roots[0], roots[1]);
    check_defaults(schema, json_object_get(definitions, "member"), members[0], members[1]);
    check_defaults(schema, json_object_get(definitions, "channel"), channels[0], channels[1]);
}

static void check_documented(const char *manual, const struct record *record) {
    for (const struct field *field = record->fields; field->key; field++) {
        if (!strstr(manual, test_format("\n| `%s` |", field->key)))
            test_fail("docs/manifest.md has no row for '%s'", field->key);
        if (field->record)
            check_documented(manual, field->record);
    }
}

static void the_manual_has_a_row_for_every_key(void **state) {
    check_documented(test_read_file(test_source_path("docs/manifest.md"), NULL), &manifest_record);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(the_schema_has_the_parsers_keys_choices_and_bounds),
        TEST(the_schema_has_the_parsers_defaults),
        TEST(the_manual_has_a_row_for_every_key),
    };

    return RUN_TESTS(tests);
}
