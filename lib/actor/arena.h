/* Memory that is handed out piece by piece and given back at once. All zeros is an empty arena. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

struct arena {
    struct chunk *chunks;
    atomic_size_t used; /* relaxed, pairing with nothing: other threads only display it */
};

/* -EDQUOT if more than `max_bytes` would be in use. */
int arena_alloc(struct arena *arena, size_t size, size_t max_bytes, void **ret);

void arena_reset(struct arena *arena);

static inline size_t arena_used(const struct arena *arena) {
    return atomic_load_explicit(&arena->used, memory_order_relaxed);
}
