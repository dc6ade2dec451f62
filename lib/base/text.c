#include "base/text.h"

#include <stdio.h>
#include <string.h>

#include "base/macros.h"
#include "base/utf8.h"

static bool is_printable(uint32_t c) {
    bool is_control = c < 0x20 || (c >= 0x7f && c <= 0x9f);
    bool breaks_line = c == 0x2028 || c == 0x2029;
    bool reorders = c == 0x061c || c == 0x200e || c == 0x200f || (c >= 0x202a && c <= 0x202e) ||
                    (c >= 0x2066 && c <= 0x2069);

    /* sd-bus refuses a whole message for one of these. */
    bool is_noncharacter = (c >= 0xfdd0 && c <= 0xfdef) || (c & 0xfffe) == 0xfffe;

    return !is_control && !breaks_line && !reorders && !is_noncharacter;
}

size_t text_printable_span(const char *text, size_t size) {
    size_t at = 0;

    for (;;) {
        uint32_t code_point;
        size_t length = utf8_decode((const uint8_t *)text + at, size - at, &code_point);

        if (length == 0 || !is_printable(code_point))
            return at;
        at += length;
    }
}

bool text_is_printable(const char *text) {
    return text[text_printable_span(text, strlen(text))] == '\0';
}

void text_copy_printable(char *to, size_t capacity, const char *from, size_t size) {
    size_t used = 0;

    for (size_t at = 0; at < size;) {
        uint8_t bytes[UTF8_CHARACTER_MAX];
        uint32_t code_point = '?';

        size_t taken = utf8_decode((const uint8_t *)from + at, size - at, &code_point);
        size_t length =
            utf8_encode(taken > 0 && is_printable(code_point) ? code_point : '?', bytes);
        if (length >= capacity - used)
            break;

        memcpy(to + used, bytes, length);
        used += length;
        at += taken ?: 1;
    }
    to[used] = '\0';
}

const char *text_escape(const char *text, char *buffer, size_t size) {
    size_t left = strlen(text);
    size_t used = 0;

    while (left > 0 && used + sizeof("\\xNN...") <= size) {
        uint32_t character;
        size_t length = utf8_decode((const uint8_t *)text, left, &character);

        if (length == 0 || !is_printable(character)) {
            used += (size_t)snprintf(buffer + used, size - used, "\\x%02x", (uint8_t)*text);
            length = 1;
        } else {
            memcpy(buffer + used, text, length);
            used += length;
        }
        text += length;
        left -= length;
    }

    snprintf(buffer + used, size - used, "%s", left > 0 ? "..." : "");
    return buffer;
}

const char *text_span(uint64_t ns, char *buffer, size_t size) {
    static const char *const units[] = {"ns", "us", "ms", "s"};
    double amount = (double)ns;
    size_t unit = 0;

    for (; amount >= 1000 && unit < ARRAY_SIZE(units) - 1; unit++)
        amount /= 1000;
    snprintf(buffer, size, "%.4g %s", amount, units[unit]);
    return buffer;
}
