/* Lenient about what editors and mail do to a file, since none of that is signed. */
#include "manifest/armor.h"

#include <string.h>

struct span armor_open(const char *text, size_t size) {
    struct span rest = {text, size};

    armor_skip(&rest, ARMOR_MARK);
    if (armor_skip(&rest, ARMOR_UNTRUSTED))
        armor_line(&rest);
    return rest;
}

bool armor_is_wide(const char *text, size_t size) {
    return size >= 2 && (memcmp(text, "\xff\xfe", 2) == 0 || memcmp(text, "\xfe\xff", 2) == 0);
}

struct span armor_line(struct span *text) {
    const char *end = memchr(text->data, '\n', text->size);
    struct span line = {text->data, end ? (size_t)(end - text->data) : text->size};
    size_t taken = line.size + (end != NULL);

    text->data += taken;
    text->size -= taken;
    if (line.size > 0 && line.data[line.size - 1] == '\r')
        line.size--;
    return line;
}

bool armor_skip(struct span *text, const char *prefix) {
    size_t length = strlen(prefix);

    if (text->size < length || memcmp(text->data, prefix, length) != 0)
        return false;

    text->data += length;
    text->size -= length;
    return true;
}

bool armor_decode(struct span line, void *bytes, size_t size) {
    size_t decoded;

    return sodium_base642bin(bytes, size, line.data, line.size, " \t\r\n", &decoded, NULL,
                             sodium_base64_VARIANT_ORIGINAL) == 0 &&
           decoded == size;
}
