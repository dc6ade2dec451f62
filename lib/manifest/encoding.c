/* libyaml decodes too, but needs a mark for UTF-16 and gives only a byte offset for an error. */
#include "manifest/encoding.h"

#include <stdbool.h>

#include "base/error.h"
#include "base/utf8.h"

#define BYTE_ORDER_MARK 0xfeff

struct encoding {
    const char *name;
    size_t unit_size;
    bool big_endian;
};

static uint32_t read_unit(const struct encoding *encoding, const uint8_t *bytes) {
    uint32_t unit = 0;

    for (size_t i = 0; i < encoding->unit_size; i++)
        unit = unit << 8 | bytes[encoding->big_endian ? i : encoding->unit_size - 1 - i];
    return unit;
}

/* YAML starts with a mark or with ASCII, and either shows how wide the units are. */
static const struct encoding *detect(const uint8_t *bytes, size_t size) {
    static const struct encoding utf8 = {"UTF-8", 1};
    static const struct encoding wide[] = {
        {"UTF-32", 4, false},
        {"UTF-32", 4, true},
        {"UTF-16", 2, false},
        {"UTF-16", 2, true},
    };

    for (size_t i = 0; i < ARRAY_SIZE(wide); i++) {
        uint32_t first = size >= wide[i].unit_size ? read_unit(&wide[i], bytes) : 0;

        if (first == BYTE_ORDER_MARK || (first > 0 && first < 0x80))
            return &wide[i];
    }
    return &utf8;
}

/* Returns the bytes that the first character takes, or 0 if there is no valid one. */
static size_t decode(const struct encoding *encoding, const uint8_t *bytes, size_t size,
                     uint32_t *character) {
    if (encoding->unit_size == 1)
        return utf8_decode(bytes, size, character);
    if (size < encoding->unit_size)
        return 0;

    uint32_t first = read_unit(encoding, bytes);
    if (first < 0xd800 || first > 0xdfff) {
        *character = first;
        return first <= 0x10ffff ? encoding->unit_size : 0;
    }

    uint32_t second = encoding->unit_size == 2 && size >= 4 ? read_unit(encoding, bytes + 2) : 0;
    if (first >= 0xdc00 || second < 0xdc00 || second > 0xdfff)
        return 0;

    *character = 0x10000 + ((first - 0xd800) << 10) + (second - 0xdc00);
    return 4;
}

/*
 * Besides control characters, this leaves out the Unicode line separators. libyaml ends a comment
 * at one and most editors do not, so they could hide a key from whoever reviews and signs the file.
 */
static bool is_allowed(uint32_t c) {
    if (c < 0x20)
        return c == '\t' || c == '\n' || c == '\r';
    return (c < 0x7f || c > 0x9f) && c != 0x2028 && c != 0x2029 && c != 0xfffe && c != 0xffff;
}

int encoding_to_utf8(const char *path, const void *data, size_t size, char **textp) {
    const uint8_t *bytes = data;
    const struct encoding *encoding = detect(bytes, size);
    unsigned line = 1;
    unsigned column = 1;
    uint32_t previous = 0;
    size_t used = 0;

    /* At worst, two bytes of UTF-16 become three. */
    CLEANUP(freep) uint8_t *text = malloc(size + size / 2 + UTF8_CHARACTER_MAX);
    if (!text)
        return error_no_memory();

    for (size_t at = 0, length; at < size; at += length) {
        uint32_t c;

        length = decode(encoding, bytes + at, size - at, &c);
        if (length == 0)
            return error_set(-EINVAL,
                             "%s:%u:%u: byte 0x%02x is not valid %s, so the file is damaged or in "
                             "a legacy encoding; save it as UTF-8",
                             path, line, column, bytes[at], encoding->name);
        if (!is_allowed(c))
            return error_set(-EINVAL,
                             "%s:%u:%u: the control character U+%04X is not allowed; remove it, or "
                             "write \\u%04x inside double quotes",
                             path, line, column, c, c);
        if (c == BYTE_ORDER_MARK && column == 1)
            continue;

        used += utf8_encode(c, text + used);
        line += c == '\r' || (c == '\n' && previous != '\r');
        column = c == '\r' || c == '\n' ? 1 : column + 1;
        previous = c;
    }

    text[used] = '\0';
    *textp = (char *)TAKE(text);
    return 0;
}
