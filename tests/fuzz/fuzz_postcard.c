/*
 * The input is a count, that many types, and then bytes to read as those types. What is read is
 * written again: that takes no more room, and reading and writing it once more changes nothing.
 */
#include <cluster/postcard.h>

#include "base/utf8.h"
#include "fuzz/fuzz.h"

#define PLAIN_TYPES(X) \
    X(bool)            \
    X(u8) X(u16) X(u32) X(u64) X(u128) X(i8) X(i16) X(i32) X(i64) X(i128) X(f32) X(f64) X(char)

#define DEFINE_COPY(type)                                               \
    static void copy_##type(cluster_reader *from, cluster_writer *to) { \
        cluster_writer_##type(to, cluster_reader_##type(from));         \
    }
PLAIN_TYPES(DEFINE_COPY)

static void copy_length(cluster_reader *from, cluster_writer *to) {
    size_t length = cluster_reader_length(from, 1000);

    demand(length <= 1000);
    cluster_writer_length(to, length);
}

static void copy_variant(cluster_reader *from, cluster_writer *to) {
    uint32_t variant = cluster_reader_variant(from, 300);

    demand(variant < 300);
    cluster_writer_variant(to, variant);
}

static void copy_bytes(cluster_reader *from, cluster_writer *to) {
    size_t size;
    const void *bytes = cluster_reader_bytes(from, &size);

    cluster_writer_bytes(to, bytes, size);
}

static void copy_text(cluster_reader *from, cluster_writer *to) {
    size_t size;
    const char *text = cluster_reader_text(from, &size);

    demand(utf8_is_valid(text, size));
    cluster_writer_text(to, text, size);
}

static void copy_string(cluster_reader *from, cluster_writer *to) {
    char text[16];

    demand(cluster_reader_string(from, text, sizeof(text)) == strlen(text));
    cluster_writer_string(to, text);
}

#define LIST_COPY(type) copy_##type,
static void (*const copiers[])(cluster_reader *, cluster_writer *) = {
    copy_length, copy_variant, copy_bytes, copy_text, copy_string, PLAIN_TYPES(LIST_COPY)};

/* `to` has room for as many bytes as `from` has. Returns how many it got. */
static ssize_t transcribe(struct input types, struct input from, uint8_t *to) {
    cluster_reader reader = cluster_reader_make(from.data, from.size);
    cluster_writer writer = cluster_writer_make(to, from.size);
    bool failed = false;
    size_t size;

    while (types.size > 0) {
        copiers[input_byte(&types) % ARRAY_SIZE(copiers)](&reader, &writer);
        demand(!failed || cluster_reader_error(&reader) < 0);
        failed = cluster_reader_error(&reader) < 0;
    }
    if (failed)
        return cluster_reader_finish(&reader);

    size_t left = cluster_reader_remaining(&reader);
    demand((cluster_reader_finish(&reader) == 0) == (left == 0));
    demand(cluster_writer_finish(&writer, &size) == 0 && size + left <= from.size);
    return (ssize_t)size;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct input input = {data, size};
    struct input types = input_take(&input, input_byte(&input) % 16);
    CLEANUP(freep) uint8_t *once = malloc(input.size + 1);
    CLEANUP(freep) uint8_t *twice = malloc(input.size + 1);

    ssize_t written = transcribe(types, input, once);
    if (written < 0) {
        demand_explained((int)written);
        return 0;
    }

    demand(transcribe(types, (struct input){once, (size_t)written}, twice) == written);
    demand(memcmp(once, twice, (size_t)written) == 0);
    return 0;
}
