/*
 * A postcard cursor that either writes or reads, so that each format is described by one function
 * and its two directions cannot drift apart. Writing never stores through a field's pointer.
 */
#pragma once

#include <cluster/postcard.h>

struct codec {
    bool reading;
    bool invalid; /* a value was well-formed, but not one that its field can hold */
    cluster_reader reader;
    cluster_writer writer;
};

struct codec codec_writing(void *buffer, size_t capacity);
struct codec codec_reading(const void *data, size_t size);

/* Whether all the input was read, and was what its fields expected. */
bool codec_read_all(const struct codec *codec);

void codec_bool(struct codec *codec, bool *field);
void codec_u32(struct codec *codec, uint32_t *field);
void codec_i32(struct codec *codec, int32_t *field);
void codec_u64(struct codec *codec, uint64_t *field);

/* A byte string of exactly `size`. */
void codec_array(struct codec *codec, uint8_t *field, size_t size);

/* A C string in a field of `capacity`. It travels as bytes, since paths need not be UTF-8. */
void codec_text(struct codec *codec, char *field, size_t capacity);
