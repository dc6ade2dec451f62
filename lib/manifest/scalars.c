/* Numbers, truth values and words from a fixed set. Quotes around any of them change nothing. */
#include <inttypes.h>
#include <string.h>

#include "base/error.h"
#include "manifest/text.h"
#include "manifest/types.h"
#include "manifest/units.h"

static int read_bool(const struct field *field, const struct value *value, void *target) {
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on"};

    int r = value_expect(value, NODE_SCALAR, "true");
    if (r < 0)
        return r;

    for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
        if (strcasecmp(value->node->text, words[i]) == 0) {
            *(bool *)target = i % 2;
            return 0;
        }
    }
    return value_error(value, "'%s' is not a truth value; write true or false",
                       TEXT_SHOWN(value->node->text));
}

static json_t *write_bool(const struct field *field, const void *source) {
    return json_boolean(*(const bool *)source);
}

const struct type type_bool = {read_bool, write_bool};

static int number_parse(const char *text, uint64_t *numberp) {
    if (!text[0] || text[strspn(text, "0123456789")])
        return error_set(-EINVAL, "'%s' is not a whole number from 0 up; write it in digits alone",
                         TEXT_SHOWN(text));
    if (text[0] == '0' && text[1])
        return error_set(-EINVAL, "'%s' could be octal or decimal; write it without the leading 0",
                         TEXT_SHOWN(text));

    *numberp = strtoull(text, NULL, 10);
    return 0;
}

static const char *number_format(uint64_t number, char text[UNITS_TEXT_SIZE]) {
    snprintf(text, UNITS_TEXT_SIZE, "%" PRIu64, number);
    return text;
}

/* How to read and show one kind of amount. */
struct notation {
    int (*parse)(const char *text, uint64_t *amountp);
    const char *(*format)(uint64_t amount, char text[UNITS_TEXT_SIZE]);
    const char *example;
};

static int read_amount(const struct notation *notation, const struct field *field,
                       const struct value *value, uint64_t *target) {
    char min[UNITS_TEXT_SIZE];
    char max[UNITS_TEXT_SIZE];
    uint64_t amount;

    int r = value_expect(value, NODE_SCALAR, notation->example);
    if (r < 0)
        return r;

    r = notation->parse(value->node->text, &amount);
    if (r < 0)
        return value_error(value, "%s", cluster_strerror(r));
    if (amount < field->min || amount > field->max)
        return value_error(value, "'%s' is out of range; use %s to %s",
                           TEXT_SHOWN(value->node->text), notation->format(field->min, min),
                           notation->format(field->max, max));

    *target = amount;
    return 0;
}

static int read_u64(const struct field *field, const struct value *value, void *target) {
    return read_amount(&(struct notation){number_parse, number_format, "1"}, field, value, target);
}

static json_t *write_u64(const struct field *field, const void *source) {
    return json_integer((json_int_t) * (const uint64_t *)source);
}

const struct type type_u64 = {read_u64, write_u64};

int value_check_version(const struct value *root, const char *kind, unsigned known) {
    static const struct field any_number = {.max = INT64_MAX};
    struct value value = value_at_key(root, "version");
    uint64_t version;

    if (!value.node)
        return 0;

    int r = read_u64(&any_number, &value, &version);
    if (r >= 0 && version != known)
        return value_error(&value,
                           "the %s is version %s and this program reads version %u; write "
                           "'version: %u', or upgrade libcluster",
                           kind, value.node->text, known, known);
    return r;
}

static int read_u32(const struct field *field, const struct value *value, void *target) {
    uint64_t number;

    int r = read_u64(field, value, &number);
    if (r >= 0)
        *(uint32_t *)target = (uint32_t)number;
    return r;
}

static json_t *write_u32(const struct field *field, const void *source) {
    uint32_t number = *(const uint32_t *)source;

    return number == UINT32_MAX ? json_null() : json_integer(number);
}

const struct type type_u32 = {read_u32, write_u32};

static int read_duration(const struct field *field, const struct value *value, void *target) {
    static const struct notation notation = {duration_parse, duration_format, "5s"};

    return read_amount(&notation, field, value, target);
}

static json_t *write_duration(const struct field *field, const void *source) {
    return json_string(duration_format(*(const uint64_t *)source, (char[UNITS_TEXT_SIZE]){0}));
}

const struct type type_duration = {read_duration, write_duration};

static int read_size(const struct field *field, const struct value *value, void *target) {
    return read_amount(&(struct notation){size_parse, size_format, "4MiB"}, field, value, target);
}

static json_t *write_size(const struct field *field, const void *source) {
    return json_string(size_format(*(const uint64_t *)source, (char[UNITS_TEXT_SIZE]){0}));
}

const struct type type_size = {read_size, write_size};

static int read_choice(const struct field *field, const struct value *value, void *target) {
    struct suggestion suggestion = {value->node->text};
    char names[ERROR_TEXT_MAX / 2] = "";

    int r = value_expect(value, NODE_SCALAR, field->choices[0].name);
    if (r < 0)
        return r;

    for (const struct choice *choice = field->choices; choice->name; choice++) {
        size_t used = strlen(names);

        if (strcmp(choice->name, suggestion.word) == 0) {
            *(uint32_t *)target = choice->value;
            return 0;
        }
        suggestion_offer(&suggestion, choice->name);
        snprintf(names + used, sizeof(names) - used, "%s%s", used ? ", " : "", choice->name);
    }

    if (suggestion_likely(&suggestion))
        return value_error(value, "unknown value '%s'; did you mean '%s'?",
                           TEXT_SHOWN(suggestion.word), suggestion.nearest);
    return value_error(value, "unknown value '%s'; choose from %s", TEXT_SHOWN(suggestion.word),
                       names);
}

static json_t *write_choice(const struct field *field, const void *source) {
    for (const struct choice *choice = field->choices; choice->name; choice++)
        if (choice->value == *(const uint32_t *)source)
            return json_string(choice->name);
    return json_null();
}

const struct type type_choice = {read_choice, write_choice};

static int read_flags(const struct field *field, const struct value *value, void *target) {
    char example[64];
    uint32_t flags = 0;
    size_t index = 0;

    snprintf(example, sizeof(example), "[%s]", field->choices[0].name);
    int r = value_expect(value, NODE_LIST, example);
    if (r < 0)
        return r;

    for (const struct node_entry *entry = value->node->entries; entry; entry = entry->next) {
        struct value item = value_at_entry(value, entry, index++);
        uint32_t flag;

        r = read_choice(field, &item, &flag);
        if (r < 0)
            return r;
        flags |= flag;
    }

    *(uint32_t *)target = flags;
    return 0;
}

static json_t *write_flags(const struct field *field, const void *source) {
    json_t *json = json_array();

    for (const struct choice *choice = field->choices; choice->name; choice++)
        if (*(const uint32_t *)source & choice->value)
            json = json_with_item(json, json_string(choice->name));
    return json;
}

const struct type type_flags = {read_flags, write_flags};
