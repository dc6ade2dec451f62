/* A pool of equal slots behind a bitmap. The sender takes a slot and the receiver frees it. */
#pragma once

#include "segment/geometry.h"
#include "segment/slot.h"

struct fixedpool {
    _Atomic uint64_t *bitmap; /* 1 is free */
    uint8_t *slots;
    uint32_t slot_size;
    uint32_t first; /* the range that this view covers */
    uint32_t end;
};

struct fixedpool fixedpool_at(uint8_t *pool, const struct segment_config *config);

/*
 * Narrows a view of the host's pool to one guest's share. With a range of its own, a stalled guest
 * can't starve the others, and what was queued to a dead one is known without a record.
 */
void fixedpool_take_share(struct fixedpool *pool, unsigned index, unsigned guests);

void fixedpool_free_all(struct fixedpool *pool);
uint32_t fixedpool_count_free(const struct fixedpool *pool);

bool fixedpool_allocate(struct fixedpool *pool, struct slot *ret);

/* Finds the slot that a descriptor names, or says which rule it breaks. */
int fixedpool_resolve(const struct fixedpool *pool, const struct wire_descriptor *descriptor,
                      struct slot *ret);

/* Returns the bitmap word that changed. */
_Atomic uint64_t *fixedpool_free(struct fixedpool *pool, uint32_t index);
