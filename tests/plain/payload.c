#include "plain/payload.h"

#include <string.h>

#include "support/test.h"

struct plain_bytes plain_join(const struct plain_bytes *parts, size_t count) {
    size_t size = 0;

    for (size_t i = 0; i < count; i++)
        size += parts[i].size;

    uint8_t *data = test_alloc(size);
    uint8_t *end = data;
    for (size_t i = 0; i < count; i++)
        end = mempcpy(end, parts[i].data, parts[i].size);
    return (struct plain_bytes){data, size};
}

struct plain_bytes plain_repeat(struct plain_bytes part, size_t count) {
    uint8_t *data = test_alloc(part.size * count);

    for (size_t i = 0; i < count; i++)
        memcpy(data + i * part.size, part.data, part.size);
    return (struct plain_bytes){data, part.size * count};
}

struct plain_bytes plain_varint(uint64_t value) {
    uint8_t *data = test_alloc(10);
    size_t size = 0;

    do {
        data[size++] = (uint8_t)(value % 128 + (value >= 128 ? 128 : 0));
        value /= 128;
    } while (value > 0);
    return (struct plain_bytes){data, size};
}

struct plain_bytes plain_sized(struct plain_bytes contents) {
    return JOIN(plain_varint(contents.size), contents);
}

struct plain_bytes plain_string(const char *text) {
    return plain_sized((struct plain_bytes){(const uint8_t *)text, strlen(text)});
}

struct plain_bytes plain_pattern(uint32_t seed, size_t size) {
    uint8_t *data = test_alloc(size);

    for (size_t i = 0; i < size; i++) {
        seed = seed * 1664525 + 1013904223;
        data[i] = (uint8_t)(seed >> 24);
    }
    return (struct plain_bytes){data, size};
}

uint64_t plain_take_varint(struct plain_bytes *bytes) {
    uint64_t value = 0;

    for (unsigned shift = 0; shift < 64 && bytes->size > 0; shift += 7) {
        uint8_t byte = *bytes->data++;

        bytes->size--;
        value |= (uint64_t)(byte % 128) << shift;
        if (byte < 128)
            return value;
    }
    test_fail("the payload holds no whole number here");
}

static char *hex(struct plain_bytes bytes) {
    char *text = test_format("%zu bytes:", bytes.size);

    for (size_t i = 0; i < bytes.size && i < 48; i++)
        text = test_format("%s %02x", text, bytes.data[i]);
    return text;
}

void plain_check_bytes(const char *file, int line, struct plain_bytes actual,
                       struct plain_bytes expected) {
    if (actual.size != expected.size ||
        (actual.size > 0 && memcmp(actual.data, expected.data, actual.size) != 0))
        test_fail_at(file, line, "got %s\nexpected %s", hex(actual), hex(expected));
}
