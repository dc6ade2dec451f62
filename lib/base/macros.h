/* Small language helpers that every layer uses. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#define likely(x)   __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)

#define PRINTF(format_index, first) __attribute__((format(printf, format_index, first)))
#define COLD                        __attribute__((cold, noinline))

#define ARRAY_SIZE(array)                  (sizeof(array) / sizeof((array)[0]))
#define container_of(pointer, type, field) ((type *)((char *)(pointer)-offsetof(type, field)))

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

static inline uint64_t min_u64(uint64_t a, uint64_t b) {
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b) {
    return a > b ? a : b;
}

/* `alignment` is a power of two. */
static inline uint64_t align_up(uint64_t value, uint64_t alignment) {
    return (value + alignment - 1) & ~(alignment - 1);
}

/* Runs `function` on a variable's address when it leaves its scope. */
#define CLEANUP(function) __attribute__((cleanup(function), unused))

/* Defines function##p, for CLEANUP(), from a destructor that takes NULL. */
#define DEFINE_CLEANUP(type, function)                          \
    static inline void function##p(__typeof__(type) *pointer) { \
        function(*pointer);                                     \
    }                                                           \
    struct cleanup_needs_a_semicolon

static inline void freep(void *pointer) {
    free(*(void **)pointer);
}

/* Moves a pointer out of a variable, so that its cleanup does nothing. */
#define TAKE(pointer)                           \
    ({                                          \
        __typeof__(pointer) taken_ = (pointer); \
        (pointer) = NULL;                       \
        taken_;                                 \
    })
