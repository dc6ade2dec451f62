/* A private handle on a payload slot of either kind of pool. */
#pragma once

#include <stdbool.h>

#include "segment/layout.h"

struct slot {
    uint8_t *bytes; /* the start of its payload area; NULL for no slot */
    uint32_t id;    /* as in a descriptor */
    uint32_t generation;
};

/* The cache lines that taking a slot or giving it back writes to. Both ends take turns on them. */
struct slot_lines {
    const void *pool;
    const void *state; /* or NULL */
};

static inline bool slot_is_variable(uint32_t id) {
    return id & WIRE_VARIABLE_SLOT;
}

static inline unsigned slot_class(uint32_t id) {
    return (id & ~WIRE_VARIABLE_SLOT) >> WIRE_CLASS_SHIFT;
}

static inline uint32_t slot_index(uint32_t id) {
    return id & ((1U << WIRE_CLASS_SHIFT) - 1);
}
