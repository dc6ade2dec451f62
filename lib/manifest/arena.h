/* Allocations that are freed together, so a parser can stop anywhere with nothing to unwind. */
#pragma once

#include <stddef.h>

/* A NULL pointer is an empty arena. */
struct arena;

/* Zeroed memory for `count` objects, or NULL. */
void *arena_alloc(struct arena **arena, size_t count, size_t size);
void *arena_copy(struct arena **arena, const void *data, size_t size);
char *arena_strdup(struct arena **arena, const char *text);

void arena_free(struct arena *arena);
