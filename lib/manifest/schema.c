/* The walk over a record's keys, and the errors that say where in the file it stopped. */
#include "manifest/schema.h"

#include <limits.h>
#include <stdarg.h>
#include <string.h>

#include "base/error.h"
#include "manifest/text.h"

#define TRAIL_SIZE 256

struct value value_at_key(const struct value *map, const char *key) {
    return (struct value){node_find(map->node, key), map, key, 0, map->path, map->arena};
}

struct value value_at_entry(const struct value *parent, const struct node_entry *entry,
                            size_t index) {
    const char *key = entry->key ? entry->key->text : NULL;

    return (struct value){entry->value, parent, key, index, parent->path, parent->arena};
}

/* Such as "channels[2].host", built from the end. */
static void format_trail(const struct value *value, char trail[TRAIL_SIZE]) {
    trail[0] = '\0';
    for (; value->parent; value = value->parent) {
        char rest[TRAIL_SIZE];

        memcpy(rest, trail, strlen(trail) + 1);
        if (value->key)
            snprintf(trail, TRAIL_SIZE, "%s%.95s%.150s", value->parent->parent ? "." : "",
                     TEXT_SHOWN(value->key), rest);
        else
            snprintf(trail, TRAIL_SIZE, "[%zu]%.150s", value->index, rest);
    }
}

void value_record_error(const struct value *value, const char *format, ...) {
    char text[ERROR_TEXT_MAX];
    char trail[TRAIL_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);

    format_trail(value, trail);
    error_record(-EINVAL, "%s:%u:%u: %s%s%s", value->path, value->node->line, value->node->column,
                 trail, trail[0] ? ": " : "", text);
}

int value_expect(const struct value *value, enum node_kind kind, const char *example) {
    static const char *const kinds[] = {
        [NODE_SCALAR] = "a single value",
        [NODE_LIST] = "a list",
        [NODE_MAP] = "a mapping",
    };
    const struct node *node = value->node;

    if (kind == NODE_SCALAR && node->plain && !node->text[0])
        return value_error(value, "the value is missing; write one, such as %s", example);
    if (node->kind == kind || node_is_null(node))
        return 0;
    return value_error(value, "expected %s but found %s; write it like %s", kinds[kind],
                       kinds[node->kind], example);
}

bool key_is_extension(const char *key) {
    return strncmp(key, "x-", 2) == 0;
}

/* With "$schema", a JSON file tells an editor what describes it. */
static bool is_ignored(const struct value *map, const char *key) {
    return key_is_extension(key) || (!map->parent && strcmp(key, "$schema") == 0);
}

static const struct field *find_field(const struct record *record, const char *key) {
    for (const struct field *field = record->fields; field->key; field++)
        if (strcmp(field->key, key) == 0)
            return field;
    return NULL;
}

static int refuse_key(const struct record *record, const struct value *map,
                      const struct node *key) {
    struct suggestion suggestion = {key->text};
    struct value at = *map;
    char keys[ERROR_TEXT_MAX / 2] = "";

    at.node = key;
    for (const struct field *field = record->fields; field->key; field++) {
        size_t used = strlen(keys);

        if (field->record && find_field(field->record, key->text))
            return value_error(&at, "unknown key '%s' at this level; it belongs under '%s'",
                               key->text, field->key);
        suggestion_offer(&suggestion, field->key);
        snprintf(keys + used, sizeof(keys) - used, "%s%s", used ? ", " : "", field->key);
    }

    if (strchr(key->text, ':'))
        return value_error(&at, "unknown key '%s'; put a space after the colon",
                           TEXT_SHOWN(key->text));
    if (suggestion_likely(&suggestion))
        return value_error(&at, "unknown key '%s'; did you mean '%s'?", TEXT_SHOWN(key->text),
                           suggestion.nearest);
    return value_error(&at, "unknown key '%s'; the nearest is '%s', out of %s",
                       TEXT_SHOWN(key->text), suggestion.nearest, keys);
}

static int check_required(const struct record *record, const struct value *map) {
    for (const struct field *field = record->fields; field->key; field++)
        if (field->required && !node_find(map->node, field->key))
            return value_error(map, "the key '%s' is missing; add it", field->key);
    return 0;
}

static int check_effects(const struct record *record, const struct value *map, const void *object) {
    for (const struct node_entry *entry = map->node->entries; entry; entry = entry->next) {
        const struct field *field = find_field(record, entry->key->text);
        struct value at = *map;

        at.node = entry->key;
        if (field && field->only && field->only->otherwise && !field->only->holds(object))
            return value_error(&at, "'%s' has no effect %s; remove it", field->key,
                               field->only->otherwise);
    }
    return 0;
}

int record_read(const struct record *record, const struct value *value, void *object) {
    char example[64];

    snprintf(example, sizeof(example), "{%s: ...}", record->fields[0].key);
    int r = value_expect(value, NODE_MAP, example);

    for (const struct node_entry *entry = value->node->entries; entry && r >= 0;
         entry = entry->next) {
        const struct field *field = find_field(record, entry->key->text);
        struct value child = value_at_entry(value, entry, 0);

        if (field)
            r = field->type->read(field, &child, (char *)object + field->offset);
        else if (!is_ignored(value, child.key))
            r = refuse_key(record, value, entry->key);
    }

    if (r >= 0)
        r = check_required(record, value);
    if (r >= 0 && record->finish)
        r = record->finish(value, object);
    return r < 0 ? r : check_effects(record, value, object);
}

json_t *record_write(const struct record *record, const void *object) {
    json_t *json = json_object();

    for (const struct field *field = record->fields; field->key; field++) {
        if (field->only && !field->only->holds(object))
            continue;

        json_t *item = field->type->write(field, (const char *)object + field->offset);
        if (!json_is_null(item))
            json = json_with_key(json, field->key, item);
    }
    return json;
}

static int read_record(const struct field *field, const struct value *value, void *target) {
    return record_read(field->record, value, target);
}

static json_t *write_record(const struct field *field, const void *source) {
    return record_write(field->record, source);
}

const struct type type_record = {read_record, write_record};

json_t *json_with_item(json_t *array, json_t *item) {
    if (json_array_append_new(array, item) == 0)
        return array;
    json_decref(array);
    return NULL;
}

json_t *json_with_key(json_t *object, const char *key, json_t *item) {
    if (json_object_set_new(object, key, item) == 0)
        return object;
    json_decref(object);
    return NULL;
}

json_t *json_from_bytes(const char *bytes) {
    char escaped[sizeof("\\xNN") * PATH_MAX];

    return json_string(bytes) ?: json_string(text_escape(bytes, escaped, sizeof(escaped)));
}
