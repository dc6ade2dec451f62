/* Makes and maps segments. Everything lasts until the test's teardown, and errors fail the test. */
#pragma once

#include "plain/wire.h"

struct plain_config {
    uint32_t max_payload;
    uint32_t credit;
    uint32_t max_guests;
    uint32_t ring_size;
    uint32_t slot_size;
    uint32_t slots;
    uint32_t max_streams;
    uint64_t heartbeat_ns;
};

struct plain_segment {
    int fd;
    size_t size;
    union {
        uint8_t *bytes;
        struct plain_header *header;
    };
    struct plain_config config; /* a copy, which stays right when a test spoils the header */
    struct plain_entry *entries;
};

struct plain_pool {
    _Atomic uint64_t *bitmap;
    uint8_t *slots;
    uint32_t slot_size;
    uint32_t count;
};

/* Both take over the descriptor. The first lays a new segment out in an empty file. */
struct plain_segment *plain_segment_create(int fd, const struct plain_config *config);
struct plain_segment *plain_segment_map(int fd);

/* Where the last guest's area ends. */
size_t plain_layout_size(const struct plain_config *config);

/* The pool of a guest, or with 0 the host's. */
struct plain_pool plain_segment_pool(const struct plain_segment *segment, unsigned peer_id);

struct plain_slot *plain_pool_slot(const struct plain_pool *pool, uint32_t index);
uint32_t plain_pool_count_free(const struct plain_pool *pool);
