/* As much postcard as it takes to build payloads. They last until the test's teardown. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct plain_bytes {
    const uint8_t *data;
    size_t size;
};

#define BYTES(literal) ((struct plain_bytes){(const uint8_t *)(literal), sizeof(literal) - 1})
#define NOTHING        BYTES("")

/* Its arguments, one after the other. */
#define JOIN(...)                                   \
    plain_join((struct plain_bytes[]){__VA_ARGS__}, \
               sizeof((struct plain_bytes[]){__VA_ARGS__}) / sizeof(struct plain_bytes))

#define assert_bytes_equal(actual, expected) plain_check_bytes(__FILE__, __LINE__, actual, expected)

struct plain_bytes plain_join(const struct plain_bytes *parts, size_t count);
struct plain_bytes plain_repeat(struct plain_bytes part, size_t count);
struct plain_bytes plain_varint(uint64_t value);
struct plain_bytes plain_string(const char *text);

/* A byte string or a string: its length, then its contents. */
struct plain_bytes plain_sized(struct plain_bytes contents);

/* Bytes that differ by seed and by position, so that a misplaced payload shows. */
struct plain_bytes plain_pattern(uint32_t seed, size_t size);

/* Takes a number off the front. */
uint64_t plain_take_varint(struct plain_bytes *bytes);

void plain_check_bytes(const char *file, int line, struct plain_bytes actual,
                       struct plain_bytes expected);
