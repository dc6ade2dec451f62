#include "base/text.h"

#include <string.h>

#include "base/macros.h"
#include "base/utf8.h"

static bool is_control(uint32_t code_point) {
    return code_point < 0x20 || (code_point >= 0x7f && code_point < 0xa0);
}

void text_copy_printable(char *to, size_t capacity, const char *from, size_t size) {
    size_t used = 0;

    for (size_t at = 0; at < size;) {
        uint8_t bytes[UTF8_CHARACTER_MAX];
        uint32_t code_point = '?';

        size_t taken = utf8_decode((const uint8_t *)from + at, size - at, &code_point);
        size_t length = utf8_encode(taken == 0 || is_control(code_point) ? '?' : code_point, bytes);
        if (length >= capacity - used)
            break;

        memcpy(to + used, bytes, length);
        used += length;
        at += taken ?: 1;
    }
    to[used] = '\0';
}
