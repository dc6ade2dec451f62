/* Keeps freed objects of one size for reuse, so that a steady flow of calls allocates nothing. */
#pragma once

#include <stdlib.h>

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(address, size)   ((void)(address), (void)(size))
#define ASAN_UNPOISON_MEMORY_REGION(address, size) ((void)(address), (void)(size))
#endif

#define CACHE_MAX 1024

struct cached {
    struct cached *next;
};

struct cache {
    struct cached *first;
    unsigned count;
};

static inline void *cache_get(struct cache *cache, size_t size) {
    struct cached *object = cache->first;

    if (!object)
        return malloc(size);

    ASAN_UNPOISON_MEMORY_REGION(object, size);
    cache->first = object->next;
    cache->count--;
    return object;
}

static inline void cache_put(struct cache *cache, void *memory, size_t size) {
    struct cached *object = memory;

    if (cache->count == CACHE_MAX) {
        free(object);
        return;
    }

    object->next = cache->first;
    cache->first = object;
    cache->count++;
    ASAN_POISON_MEMORY_REGION(object + 1, size - sizeof(*object));
}

static inline void cache_deinit(struct cache *cache) {
    while (cache->first)
        free(cache_get(cache, sizeof(struct cached)));
}
