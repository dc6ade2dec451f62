#include "control/codec.h"

#include <string.h>

struct codec codec_writing(void *buffer, size_t capacity) {
    return (struct codec){.writer = cluster_writer_make(buffer, capacity)};
}

struct codec codec_reading(const void *data, size_t size) {
    return (struct codec){.reading = true, .reader = cluster_reader_make(data, size)};
}

bool codec_read_all(const struct codec *codec) {
    return !codec->invalid && cluster_reader_finish(&codec->reader) == 0;
}

#define DEFINE_SCALAR(name, type)                                     \
    void codec_##name(struct codec *codec, __typeof__(type) *field) { \
        if (codec->reading)                                           \
            *field = cluster_reader_##name(&codec->reader);           \
        else                                                          \
            cluster_writer_##name(&codec->writer, *field);            \
    }

/* Spelt out, because `bool` is itself a macro. */
void codec_bool(struct codec *codec, bool *field) {
    if (codec->reading)
        *field = cluster_reader_bool(&codec->reader);
    else
        cluster_writer_bool(&codec->writer, *field);
}

DEFINE_SCALAR(u32, uint32_t)
DEFINE_SCALAR(i32, int32_t)
DEFINE_SCALAR(u64, uint64_t)

void codec_array(struct codec *codec, uint8_t *field, size_t size) {
    if (!codec->reading) {
        cluster_writer_bytes(&codec->writer, field, size);
        return;
    }

    size_t found = 0;
    const void *bytes = cluster_reader_bytes(&codec->reader, &found);

    if (bytes && found == size)
        memcpy(field, bytes, size);
    else
        codec->invalid = true;
}

void codec_text(struct codec *codec, char *field, size_t capacity) {
    if (!codec->reading) {
        cluster_writer_bytes(&codec->writer, field, strnlen(field, capacity - 1));
        return;
    }

    size_t size = 0;
    const void *bytes = cluster_reader_bytes(&codec->reader, &size);

    if (!bytes || size >= capacity || memchr(bytes, '\0', size)) {
        codec->invalid = true;
        size = 0;
    } else {
        memcpy(field, bytes, size);
    }
    field[size] = '\0';
}
