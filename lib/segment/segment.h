/* A segment's file, with its fixed part mapped. Any thread may hold a reference. */
#pragma once

#include <sys/types.h>

#include "segment/geometry.h"

enum segment_kind {
    SEGMENT_SEALED, /* a memfd for one guest: it has its full size and is never used again */
    SEGMENT_SHARED, /* a named file: it grows by extents, and its entries are reused */
};

struct segment {
    _Atomic unsigned refs;
    enum segment_kind kind;
    int fd;          /* a sealed segment gives it up once its one port is open */
    pid_t mapped_by; /* a forked child has no mapping, and something else may lie there */
    uint8_t *base;
    struct geometry geometry;
};

/*
 * Makes a sealed memfd. If `revocable`, it still takes further seals, as a revoke needs; else the
 * guest can't add any.
 */
int segment_create_sealed(const char *name, const struct geometry *geometry, bool revocable,
                          struct segment **ret);

/* Lays a segment out in an empty file. Like segment_open(), it always takes the descriptor. */
int segment_create_shared(int fd, const struct geometry *geometry, struct segment **ret);

/* Checks and maps someone else's segment. One with no name must be sealed against shrinking. */
int segment_open(int fd, struct segment **ret);

/* The same with a private copy in place of the mapping, and so with no demand for seals. */
int segment_snapshot(int fd, struct segment **ret);

struct segment *segment_ref(struct segment *segment);
void segment_unref(struct segment *segment);
DEFINE_CLEANUP(struct segment *, segment_unref);

/* Maps part of the file so that children and core dumps don't get it. */
int segment_map(const struct segment *segment, uint64_t offset, uint64_t size, uint8_t **ret);

/* The offsets in an entry. A host stores them but never loads them, since a guest can write there.
 */
void segment_store_offsets(struct segment *segment, unsigned index,
                           const struct entry_offsets *offsets);
int segment_load_offsets(const struct segment *segment, unsigned index, struct entry_offsets *ret);

/* Tells every guest that the host is leaving. Waking them is up to their ports. */
void segment_say_goodbye(struct segment *segment);

static inline struct wire_header *segment_header(const struct segment *segment) {
    return (struct wire_header *)segment->base;
}

static inline struct wire_entry *segment_entry(const struct segment *segment, unsigned index) {
    return (struct wire_entry *)(segment->base + segment->geometry.peer_table) + index;
}

/* Only for a segment with the extension. */
static inline struct wire_side *segment_side(const struct segment *segment, unsigned index,
                                             enum side side) {
    uint8_t *sides = segment->base + segment->geometry.extension + sizeof(struct wire_extension);

    return (struct wire_side *)sides + 2 * (size_t)index + side;
}
