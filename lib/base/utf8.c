#include "base/utf8.h"

#include "base/fetch.h"

/* The size of a code point's shortest form; 0 if it is no character. */
static size_t encoded_size(uint32_t code_point) {
    if (code_point < 0x80)
        return 1;
    if (code_point < 0x800)
        return 2;
    if (code_point >= 0xd800 && code_point <= 0xdfff)
        return 0;
    if (code_point < 0x10000)
        return 3;
    return code_point <= 0x10ffff ? 4 : 0;
}

size_t utf8_encode(uint32_t code_point, uint8_t bytes[UTF8_CHARACTER_MAX]) {
    static const uint8_t lead[] = {[1] = 0x00, [2] = 0xc0, [3] = 0xe0, [4] = 0xf0};
    size_t size = encoded_size(code_point);

    if (size == 0)
        return 0;
    for (size_t i = size - 1; i > 0; i--, code_point >>= 6)
        bytes[i] = 0x80 | (code_point & 0x3f);
    bytes[0] = (uint8_t)(lead[size] | code_point);
    return size;
}

size_t utf8_decode(const uint8_t *bytes, size_t size, uint32_t *ret) {
    if (size == 0)
        return 0;

    uint8_t lead = fetch_once(bytes);
    if (lead < 0x80) {
        *ret = lead;
        return 1;
    }

    /* The lead byte has as many leading ones as the character has bytes. */
    size_t length = (size_t)__builtin_clz(~((uint32_t)lead << 24));
    if (length < 2 || length > UTF8_CHARACTER_MAX || length > size)
        return 0;

    uint32_t code_point = lead & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        uint8_t byte = fetch_once(bytes + i);
        if ((byte & 0xc0) != 0x80)
            return 0;
        code_point = code_point << 6 | (byte & 0x3f);
    }
    if (encoded_size(code_point) != length)
        return 0;

    *ret = code_point;
    return length;
}

bool utf8_is_valid(const void *text, size_t size) {
    const uint8_t *bytes = text;

    for (size_t offset = 0; offset < size;) {
        uint32_t code_point;
        size_t length = utf8_decode(bytes + offset, size - offset, &code_point);
        if (length == 0)
            return false;
        offset += length;
    }
    return true;
}
