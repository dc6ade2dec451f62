/* Encodes postcard into a buffer, or only counts what that would take. */
#include <endian.h>
#include <string.h>

#include <cluster/postcard.h>

#include "base/error.h"
#include "base/utf8.h"

static void fail(cluster_writer *writer, int error) {
    if (writer->error == 0)
        writer->error = error;
}

/* Claims the next `size` bytes. NULL if there is nowhere to put them. */
static uint8_t *claim(cluster_writer *writer, size_t size) {
    if (size > writer->capacity - writer->size)
        fail(writer, -ENOBUFS);
    if (writer->error < 0)
        return NULL;

    size_t offset = writer->size;
    writer->size += size;
    return writer->data ? writer->data + offset : NULL;
}

static void put(cluster_writer *writer, const void *data, size_t size) {
    uint8_t *place = claim(writer, size);

    if (place && size > 0)
        memcpy(place, data, size);
}

cluster_writer cluster_writer_make(void *buffer, size_t capacity) {
    return (cluster_writer){.data = buffer, .capacity = buffer ? capacity : SIZE_MAX};
}

int cluster_writer_finish(const cluster_writer *writer, size_t *ret_size) {
    require_argument(writer);

    if (writer->error == -ENOBUFS)
        return error_set(-ENOBUFS,
                         "cannot encode the value: it does not fit in %zu bytes; "
                         "measure it first, with a writer that has no buffer",
                         writer->capacity);
    if (writer->error < 0)
        return error_set(writer->error,
                         "cannot encode the value at byte %zu: it is NULL, or text that is not "
                         "UTF-8; write other data as bytes",
                         writer->size);
    if (ret_size)
        *ret_size = writer->size;
    return 0;
}

void cluster_writer_bool(cluster_writer *writer, bool value) {
    cluster_writer_u8(writer, value);
}

void cluster_writer_u8(cluster_writer *writer, uint8_t value) {
    put(writer, &value, 1);
}

void cluster_writer_u16(cluster_writer *writer, uint16_t value) {
    cluster_writer_u64(writer, value);
}

void cluster_writer_u32(cluster_writer *writer, uint32_t value) {
    cluster_writer_u64(writer, value);
}

void cluster_writer_u64(cluster_writer *writer, uint64_t value) {
    size_t bits = 64 - (size_t)__builtin_clzll(value | 1);
    uint8_t *place = claim(writer, (bits + 6) / 7);

    if (!place)
        return;
    for (; value >= 0x80; value >>= 7)
        *place++ = (uint8_t)(value | 0x80);
    *place = (uint8_t)value;
}

void cluster_writer_u128(cluster_writer *writer, cluster_int128 value) {
    /* Once the rest fits in 64 bits, it continues like any shorter number. */
    while (value.high != 0) {
        cluster_writer_u8(writer, (uint8_t)(value.low | 0x80));
        value.low = value.low >> 7 | value.high << 57;
        value.high >>= 7;
    }
    cluster_writer_u64(writer, value.low);
}

void cluster_writer_i8(cluster_writer *writer, int8_t value) {
    cluster_writer_u8(writer, (uint8_t)value);
}

void cluster_writer_i16(cluster_writer *writer, int16_t value) {
    cluster_writer_i64(writer, value);
}

void cluster_writer_i32(cluster_writer *writer, int32_t value) {
    cluster_writer_i64(writer, value);
}

/* Zigzag moves the sign to the lowest bit, so that small negative numbers stay short. */
void cluster_writer_i64(cluster_writer *writer, int64_t value) {
    uint64_t sign = value < 0 ? UINT64_MAX : 0;

    cluster_writer_u64(writer, (uint64_t)value << 1 ^ sign);
}

void cluster_writer_i128(cluster_writer *writer, cluster_int128 value) {
    uint64_t sign = value.high >> 63 ? UINT64_MAX : 0;
    cluster_int128 zigzag = {
        .low = value.low << 1 ^ sign,
        .high = (value.high << 1 | value.low >> 63) ^ sign,
    };

    cluster_writer_u128(writer, zigzag);
}

void cluster_writer_f32(cluster_writer *writer, float value) {
    uint32_t bits;

    memcpy(&bits, &value, sizeof(bits));
    bits = htole32(bits);
    put(writer, &bits, sizeof(bits));
}

void cluster_writer_f64(cluster_writer *writer, double value) {
    uint64_t bits;

    memcpy(&bits, &value, sizeof(bits));
    bits = htole64(bits);
    put(writer, &bits, sizeof(bits));
}

void cluster_writer_char(cluster_writer *writer, uint32_t code_point) {
    uint8_t bytes[UTF8_CHARACTER_MAX];
    size_t size = utf8_encode(code_point, bytes);

    if (size == 0)
        fail(writer, -EINVAL);
    else
        cluster_writer_bytes(writer, bytes, size);
}

void cluster_writer_length(cluster_writer *writer, size_t count) {
    cluster_writer_u64(writer, count);
}

void cluster_writer_variant(cluster_writer *writer, uint32_t index) {
    cluster_writer_u64(writer, index);
}

void cluster_writer_bytes(cluster_writer *writer, const void *data, size_t size) {
    /* Measuring needs only the size. */
    if (!data && size > 0 && writer->data)
        fail(writer, -EINVAL);

    void *place = cluster_writer_reserve_bytes(writer, size);
    if (place && data)
        memcpy(place, data, size);
}

void cluster_writer_string(cluster_writer *writer, const char *text) {
    if (text)
        cluster_writer_text(writer, text, strlen(text));
    else
        fail(writer, -EINVAL);
}

void cluster_writer_text(cluster_writer *writer, const char *text, size_t size) {
    if (size == 0 || (text && utf8_is_valid(text, size)))
        cluster_writer_bytes(writer, text, size);
    else
        fail(writer, -EINVAL);
}

void *cluster_writer_reserve_bytes(cluster_writer *writer, size_t size) {
    cluster_writer_length(writer, size);
    return claim(writer, size);
}
