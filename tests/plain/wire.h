/*
 * A RAPAHUB segment as its specification draws it. This folder is a second implementation, which
 * includes nothing from lib/, so that a mistake there is not made on both sides of a test.
 */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#define PLAIN_MAGIC      "RAPAHUB\x01"
#define PLAIN_INLINE     UINT32_MAX /* in place of a slot's index */
#define PLAIN_INLINE_MAX 32

enum plain_peer_state {
    PLAIN_EMPTY,
    PLAIN_ATTACHED,
    PLAIN_LEAVING,
    PLAIN_RESERVED,
};

enum plain_stream_state {
    PLAIN_FREE,
    PLAIN_ACTIVE,
    PLAIN_CLOSED,
};

enum plain_type {
    PLAIN_REQUEST = 1,
    PLAIN_RESPONSE,
    PLAIN_CANCEL,
    PLAIN_DATA,
    PLAIN_CLOSE,
    PLAIN_RESET,
    PLAIN_GOODBYE,
};

struct plain_header {
    char magic[8];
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

struct plain_indices {
    _Atomic uint32_t head;
    _Atomic uint32_t tail;
};

struct plain_entry {
    _Atomic uint32_t state;
    _Atomic uint32_t epoch;
    struct plain_indices to_host;
    struct plain_indices to_guest;
    _Atomic uint64_t last_heartbeat;
    uint64_t ring_offset;
    uint64_t slot_pool_offset;
    uint64_t channel_table_offset;
    uint8_t reserved[8];
};

struct plain_descriptor {
    uint8_t type;
    uint8_t flags;
    uint8_t reserved[2];
    uint32_t id;
    uint64_t method;
    uint32_t slot;
    uint32_t generation;
    uint32_t offset;
    uint32_t length;
    uint8_t bytes[PLAIN_INLINE_MAX];
};

struct plain_slot {
    _Atomic uint32_t generation;
    uint8_t bytes[];
};

/* An entry of the channel table. */
struct plain_stream {
    _Atomic uint32_t state;
    _Atomic uint32_t granted_total;
    uint8_t reserved[8];
};

_Static_assert(sizeof(struct plain_header) == 128, "the header has no padding");
_Static_assert(sizeof(struct plain_entry) == 64, "a peer entry has no padding");
_Static_assert(sizeof(struct plain_descriptor) == 64, "a descriptor has no padding");
_Static_assert(sizeof(struct plain_stream) == 16, "a channel entry has no padding");
