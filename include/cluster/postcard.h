/*
 * cluster_postcard - encode and decode payloads
 *
 * The library does not look inside a payload, but other RAPAHUB implementations and `clusterctl
 * call` expect postcard. It does not describe itself: both sides know the types. Numbers, strings
 * and bytes have functions here, and the rest is made of those:
 *   struct, tuple, array  the fields in order
 *   sequence              a length, then the elements
 *   map                   a length, then keys and values
 *   enum, result          a variant, then its fields
 *   option                a bool, then the value if that is true
 *   unit                  nothing
 *
 * Results.   A writer or a reader remembers its first error, so a whole message needs one check, at
 *            the end. That gives 0 or a negative errno value, and cluster_strerror() names the
 *            cause.
 * Ownership. Writers and readers are cursors on your stack. They allocate nothing and need no
 *            freeing. Their buffer stays yours, and must last as long as they are used.
 * Waiting.   Nothing here waits.
 * Threads.   A cursor belongs to one thread at a time, and needs no loop.
 * Fork.      A cursor works in a forked child, provided that its buffer is not borrowed from a
 *            peer.
 */
#ifndef CLUSTER_POSTCARD_H
#define CLUSTER_POSTCARD_H

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

/* The most bytes that a length takes. */
#define CLUSTER_POSTCARD_LENGTH_MAX 10

/* A cursor for encoding. The fields are private. */
typedef struct cluster_writer {
    uint8_t *data;
    size_t capacity;
    size_t size;
    int error;
} cluster_writer;

/* A cursor for decoding. The fields are private. */
typedef struct cluster_reader {
    const uint8_t *data;
    size_t size;
    size_t offset;
    int error;
} cluster_reader;

/* 128 bits; a signed value is in two's complement. */
typedef struct cluster_int128 {
    uint64_t low;  /* bits 0 to 63 */
    uint64_t high; /* bits 64 to 127 */
} cluster_int128;

/* Writing */

/* Starts writing into a buffer. With a NULL buffer it only measures. */
cluster_writer cluster_writer_make(void *buffer, size_t capacity);

/*
 * Gives the size written. The writer may go on afterwards.
 *   -ENOBUFS  it did not fit
 *   -EINVAL   a string or a character was not valid Unicode, or a pointer was NULL
 */
int cluster_writer_finish(const cluster_writer *writer, size_t *ret_size);

/* Write a truth value or a number of that type. */
void cluster_writer_bool(cluster_writer *writer, bool value);
void cluster_writer_u8(cluster_writer *writer, uint8_t value);
void cluster_writer_u16(cluster_writer *writer, uint16_t value);
void cluster_writer_u32(cluster_writer *writer, uint32_t value);
void cluster_writer_u64(cluster_writer *writer, uint64_t value);
void cluster_writer_u128(cluster_writer *writer, cluster_int128 value);
void cluster_writer_i8(cluster_writer *writer, int8_t value);
void cluster_writer_i16(cluster_writer *writer, int16_t value);
void cluster_writer_i32(cluster_writer *writer, int32_t value);
void cluster_writer_i64(cluster_writer *writer, int64_t value);
void cluster_writer_i128(cluster_writer *writer, cluster_int128 value);
void cluster_writer_f32(cluster_writer *writer, float value);
void cluster_writer_f64(cluster_writer *writer, double value);

/* Writes one Unicode character. */
void cluster_writer_char(cluster_writer *writer, uint32_t code_point);

/* Write the length of a sequence or a map, and which variant of an enum follows. */
void cluster_writer_length(cluster_writer *writer, size_t count);
void cluster_writer_variant(cluster_writer *writer, uint32_t index);

/* Writes a byte string, with its length. */
void cluster_writer_bytes(cluster_writer *writer, const void *data, size_t size);

/* Write UTF-8 text that ends in a NUL, or that has a given size. */
void cluster_writer_string(cluster_writer *writer, const char *text);
void cluster_writer_text(cluster_writer *writer, const char *text, size_t size);

/* Starts a byte string and returns where to put its bytes; NULL if measuring or out of room. */
void *cluster_writer_reserve_bytes(cluster_writer *writer, size_t size);

/* Reading */

/*
 * Starts reading. A reader fetches each byte that it decides on once, so it stays within bounds
 * even while another process changes them. After an error it returns zeros and NULLs.
 */
cluster_reader cluster_reader_make(const void *data, size_t size);

/*
 * Returns 0 if all has gone well so far.
 *   -EBADMSG  a value was cut short, out of range or not of its type
 */
int cluster_reader_error(const cluster_reader *reader);

/* The same, but bytes that are left over are -EBADMSG too. */
int cluster_reader_finish(const cluster_reader *reader);

/* Returns how many bytes are left; 0 after an error. */
size_t cluster_reader_remaining(const cluster_reader *reader);

/* Read a truth value or a number of that type. */
bool cluster_reader_bool(cluster_reader *reader);
uint8_t cluster_reader_u8(cluster_reader *reader);
uint16_t cluster_reader_u16(cluster_reader *reader);
uint32_t cluster_reader_u32(cluster_reader *reader);
uint64_t cluster_reader_u64(cluster_reader *reader);
cluster_int128 cluster_reader_u128(cluster_reader *reader);
int8_t cluster_reader_i8(cluster_reader *reader);
int16_t cluster_reader_i16(cluster_reader *reader);
int32_t cluster_reader_i32(cluster_reader *reader);
int64_t cluster_reader_i64(cluster_reader *reader);
cluster_int128 cluster_reader_i128(cluster_reader *reader);
float cluster_reader_f32(cluster_reader *reader);
double cluster_reader_f64(cluster_reader *reader);

/* Reads one Unicode character, and returns its code point. */
uint32_t cluster_reader_char(cluster_reader *reader);

/* Read a length of at most `limit`, and a variant below `count`. Anything else is an error. */
size_t cluster_reader_length(cluster_reader *reader, size_t limit);
uint32_t cluster_reader_variant(cluster_reader *reader, uint32_t count);

/* Borrows a byte string from the input. */
const void *cluster_reader_bytes(cluster_reader *reader, size_t *ret_size);

/* Borrows a string, with no NUL after it. It was valid UTF-8 when it was read. */
const char *cluster_reader_text(cluster_reader *reader, size_t *ret_size);

/*
 * Copies a string, checks the copy, ends it with a NUL and returns its size. It is an error if it
 * does not fit or holds a NUL itself; the buffer is then empty.
 */
size_t cluster_reader_string(cluster_reader *reader, char *buffer, size_t capacity);

CLUSTER_END_DECLS

#endif
