#include "segment/fixedpool.h"

#include "base/error.h"

struct fixedpool fixedpool_at(uint8_t *pool, const struct segment_config *config) {
    return (struct fixedpool){
        .bitmap = (_Atomic uint64_t *)pool,
        .slots = pool + geometry_bitmap_size(config->slots),
        .slot_size = config->slot_size,
        .end = config->slots,
    };
}

void fixedpool_take_share(struct fixedpool *pool, unsigned index, unsigned guests) {
    uint32_t share = pool->end / guests;

    pool->first = index * share;
    pool->end = pool->first + share;
}

/* The bits of one bitmap word that lie in the view. */
static uint64_t word_mask(const struct fixedpool *pool, uint32_t word) {
    uint64_t mask = UINT64_MAX;

    if (word == pool->first / 64)
        mask <<= pool->first % 64;
    if (word == pool->end / 64)
        mask &= (UINT64_C(1) << pool->end % 64) - 1;
    return mask;
}

static uint64_t free_bits(const struct fixedpool *pool, uint32_t word) {
    /* Only a hint: the allocation itself synchronises. */
    return atomic_load_explicit(&pool->bitmap[word], memory_order_relaxed) & word_mask(pool, word);
}

static struct wire_slot *slot_at(const struct fixedpool *pool, uint32_t index) {
    return (struct wire_slot *)(pool->slots + (size_t)index * pool->slot_size);
}

void fixedpool_free_all(struct fixedpool *pool) {
    for (uint32_t word = pool->first / 64; word * 64 < pool->end; word++)
        atomic_fetch_or(&pool->bitmap[word], word_mask(pool, word));
}

uint32_t fixedpool_count_free(const struct fixedpool *pool) {
    uint32_t count = 0;

    for (uint32_t word = pool->first / 64; word * 64 < pool->end; word++)
        count += (uint32_t)__builtin_popcountll(free_bits(pool, word));
    return count;
}

bool fixedpool_allocate(struct fixedpool *pool, struct slot *ret) {
    for (uint32_t word = pool->first / 64; word * 64 < pool->end; word++) {
        uint64_t bits = free_bits(pool, word);
        if (!bits)
            continue;

        /*
         * Nobody else takes from this view, so the bit is ours with no retry. Pairs with
         * fixedpool_free(): the receiver has finished reading.
         */
        uint32_t bit = (uint32_t)__builtin_ctzll(bits);
        atomic_fetch_and_explicit(&pool->bitmap[word], ~(UINT64_C(1) << bit), memory_order_acquire);

        /* Publishing the descriptor publishes the generation. */
        struct wire_slot *slot = slot_at(pool, word * 64 + bit);
        uint32_t generation = atomic_load_explicit(&slot->generation, memory_order_relaxed) + 1;
        atomic_store_explicit(&slot->generation, generation, memory_order_relaxed);

        *ret = (struct slot){slot->bytes, word * 64 + bit, generation};
        return true;
    }
    return false;
}

int fixedpool_resolve(const struct fixedpool *pool, const struct wire_descriptor *descriptor,
                      struct slot *ret) {
    if (descriptor->slot >= pool->end)
        return error_set(-EPROTO, "shm.payload.slot: slot %u is outside a pool of %u",
                         descriptor->slot, pool->end);
    if ((uint64_t)descriptor->offset + descriptor->size >
        pool->slot_size - sizeof(struct wire_slot))
        return error_set(-EPROTO, "shm.slot.payload-offset: %u bytes at %u overrun the slot",
                         descriptor->size, descriptor->offset);

    /* Reading the descriptor acquired the generation. */
    struct wire_slot *slot = slot_at(pool, descriptor->slot);
    uint32_t generation = atomic_load_explicit(&slot->generation, memory_order_relaxed);
    if (generation != descriptor->generation)
        return error_set(-EPROTO, "shm.slot.generation: slot %u is at generation %u, not %u",
                         descriptor->slot, generation, descriptor->generation);

    *ret = (struct slot){slot->bytes, descriptor->slot, generation};
    return 0;
}

_Atomic uint64_t *fixedpool_free(struct fixedpool *pool, uint32_t index) {
    _Atomic uint64_t *word = &pool->bitmap[index / 64];

    /* Pairs with fixedpool_allocate(). */
    atomic_fetch_or_explicit(word, UINT64_C(1) << index % 64, memory_order_release);
    return word;
}
