/* Chunks double in size, so that a small actor stays small and a large one allocates rarely. */
#include "actor/arena.h"

#include <stdalign.h>

#include "base/error.h"

#define GRANULE 16

struct chunk {
    struct chunk *next;
    size_t left;
    alignas(GRANULE) uint8_t bytes[];
};

int arena_alloc(struct arena *arena, size_t size, size_t max_bytes, void **ret) {
    size_t used = arena_used(arena);
    size_t room = min_u64(max_bytes, PTRDIFF_MAX / 2) / GRANULE * GRANULE - used;

    if (size > room || room == 0)
        return error_set(-EDQUOT, "%zu more bytes would pass arena_max_bytes, %zu, with %zu in use",
                         size, max_bytes, used);
    size = align_up(size ?: 1, GRANULE);

    struct chunk *chunk = arena->chunks;
    if (!chunk || chunk->left < size) {
        size_t capacity = min_u64(max_u64(size, used), room);

        chunk = calloc(1, sizeof(*chunk) + capacity);
        if (!chunk)
            return error_no_memory();
        chunk->next = arena->chunks;
        chunk->left = capacity;
        arena->chunks = chunk;
    }

    chunk->left -= size;
    atomic_store_explicit(&arena->used, used + size, memory_order_relaxed);
    *ret = chunk->bytes + chunk->left;
    return 0;
}

void arena_reset(struct arena *arena) {
    while (arena->chunks) {
        struct chunk *chunk = arena->chunks;

        arena->chunks = chunk->next;
        free(chunk);
    }
    atomic_store_explicit(&arena->used, 0, memory_order_relaxed);
}
