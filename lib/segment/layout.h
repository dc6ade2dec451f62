/*
 * The bytes of a segment: RAPAHUB version 1, then libcluster's extension. docs/wire.md explains
 * them. The other process can change any of this at any time, so code reads each field once,
 * checks it and works from the copy.
 */
#pragma once

#include <assert.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#define WIRE_MAGIC      "RAPAHUB\x01"
#define WIRE_VERSION    1
#define WIRE_LINE       64
#define WIRE_INLINE_MAX 32
#define WIRE_NO_SLOT    UINT32_MAX

#define ASSERT_OFFSET(type, field, offset) \
    static_assert(offsetof(struct type, field) == (offset), #type "." #field)
#define ASSERT_SIZE(type, size) static_assert(sizeof(struct type) == (size), #type)

struct wire_header {
    _Atomic uint64_t magic;
    uint32_t version;
    uint32_t header_size;
    uint64_t total_size;
    uint32_t max_payload_size;
    uint32_t initial_credit;
    uint32_t max_guests;
    uint32_t ring_size;
    uint64_t peer_table_offset;
    uint64_t slot_region_offset;
    uint32_t slot_size;
    uint32_t slots_per_guest;
    uint32_t max_channels;
    _Atomic uint32_t host_goodbye;
    uint64_t heartbeat_interval;
    uint8_t reserved[48];
};

ASSERT_OFFSET(wire_header, version, 8);
ASSERT_OFFSET(wire_header, header_size, 12);
ASSERT_OFFSET(wire_header, total_size, 16);
ASSERT_OFFSET(wire_header, max_payload_size, 24);
ASSERT_OFFSET(wire_header, initial_credit, 28);
ASSERT_OFFSET(wire_header, max_guests, 32);
ASSERT_OFFSET(wire_header, ring_size, 36);
ASSERT_OFFSET(wire_header, peer_table_offset, 40);
ASSERT_OFFSET(wire_header, slot_region_offset, 48);
ASSERT_OFFSET(wire_header, slot_size, 56);
ASSERT_OFFSET(wire_header, slots_per_guest, 60);
ASSERT_OFFSET(wire_header, max_channels, 64);
ASSERT_OFFSET(wire_header, host_goodbye, 68);
ASSERT_OFFSET(wire_header, heartbeat_interval, 72);
ASSERT_SIZE(wire_header, 128);

/* Whatever exists once per sender is indexed by side, in the order that the rings lie in. */
enum side {
    SIDE_GUEST,
    SIDE_HOST
};

static inline enum side side_other(enum side side) {
    return side == SIDE_HOST ? SIDE_GUEST : SIDE_HOST;
}

enum entry_state {
    ENTRY_EMPTY,
    ENTRY_ATTACHED,
    ENTRY_GOODBYE,
    ENTRY_RESERVED
};

struct wire_indices {
    _Atomic uint32_t head;
    _Atomic uint32_t tail;
};

struct wire_entry {
    _Atomic uint32_t state;
    _Atomic uint32_t epoch;
    struct wire_indices rings[2];
    _Atomic uint64_t last_heartbeat;
    _Atomic uint64_t ring_offset;
    _Atomic uint64_t slot_pool_offset;
    _Atomic uint64_t channel_table_offset;
    uint8_t reserved[8];
};

ASSERT_OFFSET(wire_entry, epoch, 4);
ASSERT_OFFSET(wire_entry, rings[SIDE_GUEST].head, 8);
ASSERT_OFFSET(wire_entry, rings[SIDE_GUEST].tail, 12);
ASSERT_OFFSET(wire_entry, rings[SIDE_HOST].head, 16);
ASSERT_OFFSET(wire_entry, rings[SIDE_HOST].tail, 20);
ASSERT_OFFSET(wire_entry, last_heartbeat, 24);
ASSERT_OFFSET(wire_entry, ring_offset, 32);
ASSERT_OFFSET(wire_entry, slot_pool_offset, 40);
ASSERT_OFFSET(wire_entry, channel_table_offset, 48);
ASSERT_SIZE(wire_entry, 64);

enum message_type {
    MESSAGE_REQUEST = 1,
    MESSAGE_RESPONSE,
    MESSAGE_CANCEL,
    MESSAGE_DATA,
    MESSAGE_CLOSE,
    MESSAGE_RESET,
    MESSAGE_GOODBYE,
};

struct wire_descriptor {
    uint8_t type;
    uint8_t flags;
    uint8_t reserved[2];
    uint32_t id;
    uint64_t method;
    uint32_t slot;
    uint32_t generation;
    uint32_t offset;
    uint32_t size;
    uint8_t bytes[WIRE_INLINE_MAX];
};

ASSERT_OFFSET(wire_descriptor, flags, 1);
ASSERT_OFFSET(wire_descriptor, id, 4);
ASSERT_OFFSET(wire_descriptor, method, 8);
ASSERT_OFFSET(wire_descriptor, slot, 16);
ASSERT_OFFSET(wire_descriptor, generation, 20);
ASSERT_OFFSET(wire_descriptor, offset, 24);
ASSERT_OFFSET(wire_descriptor, size, 28);
ASSERT_OFFSET(wire_descriptor, bytes, 32);
ASSERT_SIZE(wire_descriptor, 64);

/* A slot of a fixed pool. */
struct wire_slot {
    _Atomic uint32_t generation;
    uint8_t bytes[];
};

ASSERT_OFFSET(wire_slot, bytes, 4);

/* RAPAHUB calls a stream a channel. */
enum stream_entry_state {
    STREAM_ENTRY_FREE,
    STREAM_ENTRY_ACTIVE,
    STREAM_ENTRY_CLOSED
};

struct wire_stream {
    _Atomic uint32_t state;
    _Atomic uint32_t granted_total;
    uint8_t reserved[8];
};

ASSERT_OFFSET(wire_stream, granted_total, 4);
ASSERT_SIZE(wire_stream, 16);

/* The extension: this header, then a wire_side for each side of each entry. */

#define EXTENSION_MAGIC       "CLUSTERX"
#define EXTENSION_VERSION     1
#define EXTENSION_CLASSES_MAX 10

struct wire_extension {
    char magic[8];
    uint32_t version;
    uint32_t max_payload;
    uint8_t reserved[48];
};

ASSERT_OFFSET(wire_extension, version, 8);
ASSERT_OFFSET(wire_extension, max_payload, 12);
ASSERT_SIZE(wire_extension, 64);

struct wire_class {
    _Atomic uint64_t free_head; /* a tag that counts changes, above the first index plus 1 */
    _Atomic uint32_t extents;
    uint8_t reserved[52];
};

ASSERT_OFFSET(wire_class, extents, 8);
ASSERT_SIZE(wire_class, 64);

enum {
    SLEEP_ON_DOORBELL = 1 << 0,
    SLEEP_ON_FUTEX = 1 << 1,
    SLEEP_WANTS_ROOM = 1 << 2, /* also wake it for ring space, slots, credit and stream ids */
};

/* What a side has sent. Only that side touches it, but for a monitor that reads it now and then. */
struct wire_counters {
    _Atomic uint64_t calls;
    _Atomic uint64_t bytes;
    _Atomic uint64_t messages;
    _Atomic uint64_t taken; /* of the other side's messages; the ring's indices lag behind */
};

ASSERT_OFFSET(wire_counters, bytes, 8);
ASSERT_OFFSET(wire_counters, messages, 16);
ASSERT_OFFSET(wire_counters, taken, 24);

/* `sleep` and `sent` have a line of slack on each side, because processors fetch lines in pairs. */
struct wire_side {
    _Atomic uint32_t announced; /* EXTENSION_VERSION, or 0 for a plain peer */
    uint8_t before[60];
    _Atomic uint32_t sleep;
    uint8_t after[124];
    struct wire_class classes[EXTENSION_CLASSES_MAX];
    uint8_t before_sent[64];
    struct wire_counters sent;
    uint8_t after_sent[96];
};

ASSERT_OFFSET(wire_side, sleep, 64);
ASSERT_OFFSET(wire_side, classes, 192);
ASSERT_OFFSET(wire_side, sent, 896);
ASSERT_SIZE(wire_side, 1024);

enum slot_state {
    SLOT_FREE,
    SLOT_ALLOCATED,
    SLOT_IN_FLIGHT
};

struct wire_slot_meta {
    _Atomic uint32_t generation;
    _Atomic uint32_t state;
    _Atomic uint32_t owner;     /* a peer id, or 0 for the host */
    _Atomic uint32_t next_free; /* an index plus 1, or 0 */
};

ASSERT_OFFSET(wire_slot_meta, state, 4);
ASSERT_OFFSET(wire_slot_meta, owner, 8);
ASSERT_OFFSET(wire_slot_meta, next_free, 12);
ASSERT_SIZE(wire_slot_meta, 16);

/* An extent describes itself for those who inspect it. Its slots start at data_offset. */
struct wire_extent {
    uint32_t size_class;
    uint32_t index;
    uint32_t slots;
    uint32_t slot_size;
    uint32_t data_offset;
    uint8_t reserved[44];
    struct wire_slot_meta meta[];
};

ASSERT_OFFSET(wire_extent, index, 4);
ASSERT_OFFSET(wire_extent, slots, 8);
ASSERT_OFFSET(wire_extent, slot_size, 12);
ASSERT_OFFSET(wire_extent, data_offset, 16);
ASSERT_OFFSET(wire_extent, meta, 64);

/* In a descriptor, a slot of a variable-size pool is this bit, the class and the index. */
#define WIRE_VARIABLE_SLOT UINT32_C(0x80000000)
#define WIRE_CLASS_SHIFT   16
