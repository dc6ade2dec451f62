/* A received payload: inline, borrowed from a slot, or copied to the heap. It can be moved. */
#pragma once

#include "rpc/link.h"

struct payload {
    struct slot slot;       /* pins the link while there is one */
    const uint8_t *outside; /* NULL if inline */
    uint32_t size;
    uint32_t value_offset; /* past the metadata and the result's tags */
    uint8_t inside[WIRE_INLINE_MAX];
};

static inline const uint8_t *payload_bytes(const struct payload *payload) {
    return payload->outside ?: payload->inside;
}

static inline const void *payload_value(const struct payload *payload, size_t *ret_size) {
    if (ret_size)
        *ret_size = payload->size - payload->value_offset;
    return payload_bytes(payload) + payload->value_offset;
}

static inline void payload_init(struct payload *payload) {
    payload->slot.bytes = NULL;
    payload->outside = NULL;
    payload->size = 0;
    payload->value_offset = 0;
}

static inline void payload_move(struct payload *to, struct payload *from) {
    *to = *from;
    payload_init(from);
}

int payload_take_slot(struct payload *payload, struct link *link,
                      const struct wire_descriptor *descriptor);

/* Checks a descriptor and takes what it points to. */
static inline int payload_take(struct payload *payload, struct link *link,
                               const struct wire_descriptor *descriptor) {
    payload_init(payload);
    payload->size = descriptor->size;
    memcpy(payload->inside, descriptor->bytes, sizeof(payload->inside));
    return descriptor_is_inline(descriptor) ? 0 : payload_take_slot(payload, link, descriptor);
}

void payload_release_outside(struct payload *payload, struct link *link);

static inline void payload_release(struct payload *payload, struct link *link) {
    if (payload->outside)
        payload_release_outside(payload, link);
}

/* Moves a borrowed payload to the heap. */
int payload_make_private(struct payload *payload, struct link *link);
