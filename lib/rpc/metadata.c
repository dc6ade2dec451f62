#include "rpc/metadata.h"

#define ENTRIES_MAX 128
#define KEY_MAX     256
#define VALUE_MAX   16384
#define TOTAL_MAX   65536

static int over_limit(int error) {
    return error_set(error,
                     "call.metadata.limits: metadata is limited to %d entries, with keys of %d "
                     "bytes, values of %d, and %d in all",
                     ENTRIES_MAX, KEY_MAX, VALUE_MAX, TOTAL_MAX);
}

/* Adds an entry to *total, and returns whether all is still within the limits. */
static bool charge(size_t *total, size_t key_size, const cluster_metadata *entry) {
    size_t value_size = entry->type == CLUSTER_METADATA_U64 ? sizeof(uint64_t) : entry->size;

    *total += key_size + value_size;
    return key_size <= KEY_MAX && value_size <= VALUE_MAX && *total <= TOTAL_MAX;
}

static int encode(cluster_writer *writer, const cluster_metadata *entries, size_t count,
                  size_t *ret_size) {
    size_t total = 0;

    if (count > ENTRIES_MAX)
        return over_limit(-E2BIG);

    cluster_writer_length(writer, count);
    for (const cluster_metadata *entry = entries; entry < entries + count; entry++) {
        if (!entry->key || (unsigned)entry->type > CLUSTER_METADATA_U64 ||
            (entry->type != CLUSTER_METADATA_U64 && !entry->data && entry->size > 0))
            return error_set(-EINVAL, "metadata entry %td needs a key, a type and its value",
                             entry - entries);
        if (!charge(&total, strlen(entry->key), entry))
            return over_limit(-E2BIG);

        cluster_writer_string(writer, entry->key);
        cluster_writer_variant(writer, entry->type);
        if (entry->type == CLUSTER_METADATA_U64)
            cluster_writer_u64(writer, entry->number);
        else if (entry->type == CLUSTER_METADATA_STRING)
            cluster_writer_text(writer, entry->data, entry->size);
        else
            cluster_writer_bytes(writer, entry->data, entry->size);
    }
    return cluster_writer_finish(writer, ret_size);
}

int metadata_set_outgoing(struct metadata *metadata, const cluster_metadata *entries,
                          size_t count) {
    CLEANUP(freep) uint8_t *encoded = NULL;
    size_t size = 0;

    if (count > 0) {
        cluster_writer writer = cluster_writer_make(NULL, 0);

        int r = encode(&writer, entries, count, &size);
        if (r < 0)
            return r;

        encoded = malloc(size);
        if (!encoded)
            return error_no_memory();

        writer = cluster_writer_make(encoded, size);
        r = encode(&writer, entries, count, &size);
        if (r < 0)
            return r;
    }

    free(metadata->outgoing);
    metadata->outgoing = TAKE(encoded);
    metadata->outgoing_size = size;
    return 0;
}

static int read_count(cluster_reader *reader, size_t *ret) {
    *ret = cluster_reader_length(reader, SIZE_MAX);
    return *ret > ENTRIES_MAX ? over_limit(-EPROTO) : cluster_reader_error(reader);
}

/* The entry points into the reader's input. */
static int read_entry(cluster_reader *reader, size_t *total, cluster_metadata *entry,
                      size_t *key_size) {
    *key_size = 0;
    *entry = (cluster_metadata){.key = cluster_reader_text(reader, key_size)};
    entry->type = cluster_reader_variant(reader, CLUSTER_METADATA_U64 + 1);

    if (entry->type == CLUSTER_METADATA_U64)
        entry->number = cluster_reader_u64(reader);
    else if (entry->type == CLUSTER_METADATA_STRING)
        entry->data = cluster_reader_text(reader, &entry->size);
    else
        entry->data = cluster_reader_bytes(reader, &entry->size);

    return charge(total, *key_size, entry) ? cluster_reader_error(reader) : over_limit(-EPROTO);
}

int metadata_skip_entries(struct payload *payload) {
    cluster_reader reader = cluster_reader_make(payload_bytes(payload), payload->size);
    size_t total = 0;
    size_t count;

    int r = read_count(&reader, &count);
    for (size_t i = 0; i < count && r == 0; i++) {
        cluster_metadata entry;
        size_t key_size;

        r = read_entry(&reader, &total, &entry, &key_size);
    }

    payload->value_offset = payload->size - cluster_reader_remaining(&reader);
    return r;
}

/* Each string follows its length, so moving it back by a byte makes room for a NUL. */
static char *terminate(const void *text, size_t size) {
    char *moved = memmove((char *)text - 1, text, size);

    moved[size] = '\0';
    return moved;
}

/* Decodes a private copy, which lies after the entries in the same allocation. */
static int decode(struct metadata *metadata, const uint8_t *encoded, size_t size) {
    size_t capacity = min_u64(ENTRIES_MAX, size);
    size_t total = 0;
    size_t count;

    CLEANUP(freep) cluster_metadata *entries = malloc(capacity * sizeof(*entries) + size);
    if (!entries)
        return error_no_memory();

    cluster_reader reader = cluster_reader_make(memcpy(entries + capacity, encoded, size), size);
    int r = read_count(&reader, &count);
    for (size_t i = 0; i < count && r == 0; i++) {
        cluster_metadata entry;
        size_t key_size;

        r = read_entry(&reader, &total, &entry, &key_size);
        if (r < 0)
            break;

        entry.key = terminate(entry.key, key_size);
        if (entry.type != CLUSTER_METADATA_U64)
            entry.data = terminate(entry.data, entry.size);
        entries[i] = entry;
    }
    if (r < 0)
        return error_set(-EBADMSG, "the peer changed the metadata after sending it");

    metadata->incoming = TAKE(entries);
    metadata->incoming_count = count;
    return 0;
}

int metadata_get_incoming(struct metadata *metadata, const struct payload *payload,
                          const cluster_metadata **ret, size_t *ret_count) {
    if (!metadata->incoming && payload->value_offset > 0 && payload_bytes(payload)[0] != 0) {
        int r = decode(metadata, payload_bytes(payload), payload->value_offset);
        if (r < 0)
            return r;
    }

    *ret = metadata->incoming;
    *ret_count = metadata->incoming_count;
    return 0;
}
