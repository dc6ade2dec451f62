/* Each allocation stays its own block, which lets a sanitizer see an overrun. */
#include "manifest/arena.h"

#include <stdlib.h>
#include <string.h>

struct arena {
    struct arena *next;
    max_align_t data[];
};

void *arena_alloc(struct arena **arena, size_t count, size_t size) {
    size_t total;

    if (__builtin_mul_overflow(count, size, &total) ||
        __builtin_add_overflow(total, sizeof(struct arena), &total))
        return NULL;

    struct arena *block = calloc(1, total);
    if (!block)
        return NULL;

    block->next = *arena;
    *arena = block;
    return block->data;
}

void *arena_copy(struct arena **arena, const void *data, size_t size) {
    void *copy = arena_alloc(arena, 1, size);

    return copy ? memcpy(copy, data, size) : NULL;
}

char *arena_strdup(struct arena **arena, const char *text) {
    return arena_copy(arena, text, strlen(text) + 1);
}

void arena_free(struct arena *arena) {
    while (arena) {
        struct arena *next = arena->next;

        free(arena);
        arena = next;
    }
}
