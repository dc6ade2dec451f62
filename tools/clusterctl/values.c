#include "values.h"

#include <inttypes.h>
#include <math.h>
#include <sodium.h>
#include <string.h>

#include "base/error.h"
#include "remote.h"

struct type {
    const char *name;
    bool (*write)(cluster_writer *writer, const char *text, unsigned bits);
    json_t *(*read)(cluster_reader *reader, unsigned bits);
    unsigned bits;
};

static bool write_bool(cluster_writer *writer, const char *text, unsigned bits) {
    cluster_writer_bool(writer, strcmp(text, "true") == 0);
    return strcmp(text, "true") == 0 || strcmp(text, "false") == 0;
}

static json_t *read_bool(cluster_reader *reader, unsigned bits) {
    return json_boolean(cluster_reader_bool(reader));
}

/* Above 8 bits, a number's encoding does not depend on its width. */
static bool write_unsigned(cluster_writer *writer, const char *text, unsigned bits) {
    uint64_t value = 0;
    bool valid = value_parse_unsigned(text, &value) && value <= UINT64_MAX >> (64 - bits);

    if (bits == 8)
        cluster_writer_u8(writer, (uint8_t)value);
    else
        cluster_writer_u64(writer, value);
    return valid;
}

/* JSON's integers are signed here, so the largest are given as text. */
static json_t *read_unsigned(cluster_reader *reader, unsigned bits) {
    uint64_t value = bits == 8    ? cluster_reader_u8(reader)
                     : bits == 16 ? cluster_reader_u16(reader)
                     : bits == 32 ? cluster_reader_u32(reader)
                                  : cluster_reader_u64(reader);

    return value > INT64_MAX ? json_sprintf("%" PRIu64, value) : json_integer((json_int_t)value);
}

static bool write_signed(cluster_writer *writer, const char *text, unsigned bits) {
    bool negative = text[0] == '-';
    uint64_t magnitude = 0;
    bool valid = value_parse_unsigned(text + negative, &magnitude) &&
                 magnitude <= (UINT64_MAX >> (65 - bits)) + negative;
    int64_t value = (int64_t)(negative ? -magnitude : magnitude);

    if (bits == 8)
        cluster_writer_i8(writer, (int8_t)value);
    else
        cluster_writer_i64(writer, value);
    return valid;
}

static json_t *read_signed(cluster_reader *reader, unsigned bits) {
    return json_integer(bits == 8    ? cluster_reader_i8(reader)
                        : bits == 16 ? cluster_reader_i16(reader)
                        : bits == 32 ? cluster_reader_i32(reader)
                                     : cluster_reader_i64(reader));
}

static bool write_float(cluster_writer *writer, const char *text, unsigned bits) {
    char *end;

    if (bits == 32)
        cluster_writer_f32(writer, strtof(text, &end));
    else
        cluster_writer_f64(writer, strtod(text, &end));
    return end != text && *end == '\0';
}

static json_t *read_float(cluster_reader *reader, unsigned bits) {
    double value = bits == 32 ? cluster_reader_f32(reader) : cluster_reader_f64(reader);

    return isfinite(value) ? json_real(value) : json_sprintf("%f", value);
}

static bool write_string(cluster_writer *writer, const char *text, unsigned bits) {
    cluster_writer_string(writer, text);
    return cluster_writer_finish(writer, &(size_t){0}) != -EINVAL;
}

static json_t *read_string(cluster_reader *reader, unsigned bits) {
    size_t size = 0;
    const char *text = cluster_reader_text(reader, &size);

    return json_stringn(text ? text : "", size);
}

static bool write_raw(cluster_writer *writer, const char *text, unsigned bits) {
    size_t length = strlen(text);

    for (size_t i = 0; i < length; i += 2) {
        uint8_t byte;

        if (i + 1 == length || sodium_hex2bin(&byte, 1, text + i, 2, NULL, NULL, NULL) < 0)
            return false;
        cluster_writer_u8(writer, byte);
    }
    return true;
}

/* Takes all that is left. */
static json_t *read_raw(cluster_reader *reader, unsigned bits) {
    size_t size = cluster_reader_remaining(reader);

    CLEANUP(freep) uint8_t *bytes = malloc(size + 1);
    for (size_t i = 0; bytes && i < size; i++)
        bytes[i] = cluster_reader_u8(reader);
    return bytes ? json_hex(bytes, size) : NULL;
}

static bool write_bytes(cluster_writer *writer, const char *text, unsigned bits) {
    cluster_writer_length(writer, strlen(text) / 2);
    return write_raw(writer, text, bits);
}

static json_t *read_bytes(cluster_reader *reader, unsigned bits) {
    size_t size = 0;
    const void *bytes = cluster_reader_bytes(reader, &size);

    return json_hex(bytes ? bytes : "", size);
}

static const struct type types[] = {
    {"bool", write_bool, read_bool},
    {"u8", write_unsigned, read_unsigned, 8},
    {"u16", write_unsigned, read_unsigned, 16},
    {"u32", write_unsigned, read_unsigned, 32},
    {"u64", write_unsigned, read_unsigned, 64},
    {"i8", write_signed, read_signed, 8},
    {"i16", write_signed, read_signed, 16},
    {"i32", write_signed, read_signed, 32},
    {"i64", write_signed, read_signed, 64},
    {"f32", write_float, read_float, 32},
    {"f64", write_float, read_float, 64},
    {"string", write_string, read_string},
    {"bytes", write_bytes, read_bytes},
    {"raw", write_raw, read_raw},
};

static const struct type *find_type(const char *name, size_t length) {
    for (size_t i = 0; i < ARRAY_SIZE(types); i++)
        if (strlen(types[i].name) == length && strncmp(types[i].name, name, length) == 0)
            return &types[i];
    return NULL;
}

bool value_parse_unsigned(const char *text, uint64_t *ret) {
    bool hexadecimal = strncmp(text, "0x", 2) == 0;
    char *end;

    errno = 0;
    *ret = strtoull(text, &end, hexadecimal ? 16 : 10);
    return text[0] >= '0' && text[0] <= '9' && *end == '\0' && errno == 0;
}

int value_write(cluster_writer *writer, const char *word) {
    size_t length = strcspn(word, ":");
    const struct type *type = word[length] == ':' ? find_type(word, length) : NULL;

    if (!(type ? type->write(writer, word + length + 1, type->bits)
               : write_string(writer, word, 0)))
        return error_set(-EINVAL, "\"%s\" is not a valid %s", word, type ? type->name : "string");
    return 0;
}

/* Takes the next type off a list. After the last, *list is NULL. */
static const struct type *next_type(const char **list) {
    size_t length = strcspn(*list, ",");
    const struct type *type = find_type(*list, length);

    *list = (*list)[length] == ',' ? *list + length + 1 : NULL;
    return type;
}

int values_check_types(const char *list) {
    while (list)
        if (!next_type(&list))
            return error_set(-EINVAL, "the types are " VALUE_TYPES);
    return 0;
}

int values_read(const char *list, const void *data, size_t size, json_t **ret) {
    cluster_reader reader = cluster_reader_make(data, size);
    json_auto_t *values = json_array();

    while (list) {
        const struct type *type = next_type(&list);

        if (json_array_append_new(values, type->read(&reader, type->bits)) < 0)
            return error_no_memory();
    }

    int r = cluster_reader_finish(&reader);
    if (r >= 0)
        *ret = TAKE(values);
    return r;
}
