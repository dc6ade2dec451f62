/* Where everything lies in a segment. It is computed once and kept in private memory. */
#pragma once

#include <stdbool.h>

#include "base/macros.h"
#include "segment/layout.h"

/* The most bytes that the encoding adds to a value, with no metadata: those of a user error. */
#define FRAMING_MAX 3

/* From the start of an extent to its first slot. */
#define EXTENT_DATA_OFFSET 4096

/* What a host chooses. The fields are cluster_hub_options', and 0 means the default. */
struct segment_config {
    uint64_t heartbeat_ns;
    uint32_t max_guests;
    uint32_t max_payload;
    uint32_t stream_credit;
    uint32_t max_streams;
    uint32_t ring_size;
    uint32_t slot_size;
    uint32_t slots;
};

struct size_class {
    uint32_t slot_size;
    uint32_t slots_per_extent;
    uint32_t extents_max;
    uint64_t extent_size;
    uint64_t offset; /* within a window */
};

struct geometry {
    struct segment_config config;
    uint32_t fixed_payload_max; /* the header's max_payload_size */

    uint64_t peer_table;
    uint64_t slot_region;
    uint64_t pool_size;
    uint64_t guest_areas;
    uint64_t guest_area_size;
    uint64_t extension;  /* where the guest areas end, even if no extension follows */
    uint64_t fixed_size; /* all but the windows */

    /* Each side of each entry has a window of address space for the extents that it sends from. */
    bool extended;
    unsigned class_count;
    struct size_class classes[EXTENSION_CLASSES_MAX];
    uint64_t windows;
    uint64_t window_size;
};

/* The three areas that a peer entry points to. */
struct entry_offsets {
    uint64_t rings;
    uint64_t pool;
    uint64_t streams;
};

/* Lays out a new segment. -EINVAL names the option that is out of range. */
int geometry_plan(const struct segment_config *config, struct geometry *ret);

/* Reads and checks the layout of someone else's segment, whose file has `size` bytes. */
int geometry_read(int fd, uint64_t size, struct geometry *ret);

/* Where a libcluster host puts an entry's areas. */
struct entry_offsets geometry_entry(const struct geometry *geometry, unsigned index);

/* Checks the offsets that a host stored in an entry. */
int geometry_check_entry(const struct geometry *geometry, const struct entry_offsets *offsets);

static inline uint64_t geometry_bitmap_size(uint32_t slots) {
    return align_up(8 * (align_up(slots, 64) / 64), WIRE_LINE);
}

static inline uint64_t geometry_window(const struct geometry *geometry, unsigned index,
                                       enum side side) {
    return geometry->windows + (2 * (uint64_t)index + side) * geometry->window_size;
}

/* The size with every extent in place. */
static inline uint64_t geometry_full_size(const struct geometry *geometry) {
    return geometry_window(geometry, geometry->config.max_guests, SIDE_GUEST);
}

/* Where an extent, and a slot, of a class lie within a window. */
static inline uint64_t size_class_extent(const struct size_class *sizes, uint32_t extent) {
    return sizes->offset + extent * sizes->extent_size;
}

static inline uint64_t size_class_slot(const struct size_class *sizes, uint32_t index) {
    return size_class_extent(sizes, index / sizes->slots_per_extent) + EXTENT_DATA_OFFSET +
           (uint64_t)(index % sizes->slots_per_extent) * sizes->slot_size;
}
