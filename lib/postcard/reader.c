/*
 * Decodes postcard from bytes that may lie in shared memory. Every length and tag is fetched once
 * and checked against the cursor's private bounds, so a writer on the other side can spoil a
 * value, but can never move a read out of the input.
 */
#include <endian.h>
#include <string.h>

#include <cluster/postcard.h>

#include "base/error.h"
#include "base/fetch.h"
#include "base/utf8.h"

/* Yields the zero that a reader returns from now on. */
static uint8_t fail(cluster_reader *reader) {
    reader->error = -EBADMSG;
    return 0;
}

/* Steps over the next `size` bytes and returns them; NULL if they are not there. */
static const uint8_t *take(cluster_reader *reader, size_t size) {
    if (reader->error < 0 || !reader->data || size > reader->size - reader->offset) {
        fail(reader);
        return NULL;
    }

    const uint8_t *bytes = reader->data + reader->offset;
    reader->offset += size;
    return bytes;
}

static void take_copy(cluster_reader *reader, void *copy, size_t size) {
    const uint8_t *bytes = take(reader, size);

    if (bytes)
        memcpy(copy, bytes, size);
}

/* Postcard allows padding with zero groups, but no more bytes than the type could need. */
static uint64_t take_varint(cluster_reader *reader, unsigned bits) {
    uint64_t value = 0;

    for (unsigned shift = 0;; shift += 7) {
        uint8_t byte = cluster_reader_u8(reader);
        unsigned room = bits - shift;

        if (reader->error < 0 || (room <= 7 && byte >> room != 0))
            return fail(reader);
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return value;
    }
}

static int64_t unzigzag(uint64_t value) {
    return (int64_t)(value >> 1 ^ (value & 1 ? UINT64_MAX : 0));
}

cluster_reader cluster_reader_make(const void *data, size_t size) {
    return (cluster_reader){.data = data, .size = data ? size : 0};
}

int cluster_reader_error(const cluster_reader *reader) {
    require_argument(reader);

    if (reader->error < 0)
        return error_set(reader->error,
                         "cannot decode the value: at byte %zu of %zu it is cut short, out of "
                         "range or of another type; check that both sides agree on the types",
                         reader->offset, reader->size);
    return 0;
}

int cluster_reader_finish(const cluster_reader *reader) {
    int r = cluster_reader_error(reader);
    if (r < 0)
        return r;

    if (reader->offset < reader->size)
        return error_set(-EBADMSG,
                         "cannot decode the value: %zu of its %zu bytes are left over; check that "
                         "both sides agree on the types",
                         reader->size - reader->offset, reader->size);
    return 0;
}

size_t cluster_reader_remaining(const cluster_reader *reader) {
    return reader->error < 0 ? 0 : reader->size - reader->offset;
}

bool cluster_reader_bool(cluster_reader *reader) {
    uint8_t byte = cluster_reader_u8(reader);

    return byte <= 1 ? byte : fail(reader);
}

uint8_t cluster_reader_u8(cluster_reader *reader) {
    const uint8_t *byte = take(reader, 1);

    return byte ? fetch_once(byte) : 0;
}

uint16_t cluster_reader_u16(cluster_reader *reader) {
    return (uint16_t)take_varint(reader, 16);
}

uint32_t cluster_reader_u32(cluster_reader *reader) {
    return (uint32_t)take_varint(reader, 32);
}

uint64_t cluster_reader_u64(cluster_reader *reader) {
    return take_varint(reader, 64);
}

cluster_int128 cluster_reader_u128(cluster_reader *reader) {
    cluster_int128 value = {0};

    /* Nine groups give 63 bits, the tenth straddles the halves, and the rest is a 58-bit number. */
    for (unsigned shift = 0; shift <= 63; shift += 7) {
        uint8_t byte = cluster_reader_u8(reader);

        value.low |= (uint64_t)(byte & 0x7f) << shift;
        if (shift == 63)
            value.high = (byte & 0x7f) >> 1;
        if (byte < 0x80)
            break;
        if (shift == 63)
            value.high |= take_varint(reader, 58) << 6;
    }
    return reader->error < 0 ? (cluster_int128){0} : value;
}

int8_t cluster_reader_i8(cluster_reader *reader) {
    return (int8_t)cluster_reader_u8(reader);
}

int16_t cluster_reader_i16(cluster_reader *reader) {
    return (int16_t)unzigzag(take_varint(reader, 16));
}

int32_t cluster_reader_i32(cluster_reader *reader) {
    return (int32_t)unzigzag(take_varint(reader, 32));
}

int64_t cluster_reader_i64(cluster_reader *reader) {
    return unzigzag(take_varint(reader, 64));
}

cluster_int128 cluster_reader_i128(cluster_reader *reader) {
    cluster_int128 zigzag = cluster_reader_u128(reader);
    uint64_t sign = zigzag.low & 1 ? UINT64_MAX : 0;

    return (cluster_int128){
        .low = (zigzag.low >> 1 | zigzag.high << 63) ^ sign,
        .high = zigzag.high >> 1 ^ sign,
    };
}

float cluster_reader_f32(cluster_reader *reader) {
    uint32_t bits = 0;
    float value;

    take_copy(reader, &bits, sizeof(bits));
    bits = le32toh(bits);
    memcpy(&value, &bits, sizeof(value));
    return value;
}

double cluster_reader_f64(cluster_reader *reader) {
    uint64_t bits = 0;
    double value;

    take_copy(reader, &bits, sizeof(bits));
    bits = le64toh(bits);
    memcpy(&value, &bits, sizeof(value));
    return value;
}

uint32_t cluster_reader_char(cluster_reader *reader) {
    size_t size;
    uint32_t code_point = 0;
    const uint8_t *bytes = cluster_reader_bytes(reader, &size);

    if (size == 0 || utf8_decode(bytes, size, &code_point) != size)
        return fail(reader);
    return code_point;
}

size_t cluster_reader_length(cluster_reader *reader, size_t limit) {
    uint64_t length = take_varint(reader, 64);

    return length <= limit ? (size_t)length : fail(reader);
}

uint32_t cluster_reader_variant(cluster_reader *reader, uint32_t count) {
    uint32_t index = cluster_reader_u32(reader);

    return index < count ? index : fail(reader);
}

const void *cluster_reader_bytes(cluster_reader *reader, size_t *ret_size) {
    size_t size = cluster_reader_length(reader, SIZE_MAX);
    const uint8_t *bytes = take(reader, size);

    if (ret_size)
        *ret_size = bytes ? size : 0;
    return bytes;
}

const char *cluster_reader_text(cluster_reader *reader, size_t *ret_size) {
    size_t size;
    const char *text = cluster_reader_bytes(reader, &size);

    if (!utf8_is_valid(text, size)) {
        size = fail(reader);
        text = NULL;
    }
    if (ret_size)
        *ret_size = size;
    return text;
}

size_t cluster_reader_string(cluster_reader *reader, char *buffer, size_t capacity) {
    if (!buffer || capacity == 0)
        return fail(reader);

    size_t size = cluster_reader_length(reader, capacity - 1);
    take_copy(reader, buffer, size);
    if (reader->error < 0 || memchr(buffer, '\0', size) || !utf8_is_valid(buffer, size))
        size = fail(reader);
    buffer[size] = '\0';
    return size;
}
