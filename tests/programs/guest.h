/* The methods of test-guest, a libcluster plugin that does what a test asks of it. */
#pragma once

#include <stdint.h>

enum guest_method {
    GUEST_ECHO = 1,    /* answers with its arguments and its metadata */
    GUEST_FAIL,        /* int error, then the error's value if there is one */
    GUEST_HOLD,        /* defers; answers "cancelled" if it is */
    GUEST_RELEASE,     /* echoes the held requests, the latest first */
    GUEST_CALL_BACK,   /* calls the host's GUEST_CALL_BACK with the same arguments and answers alike
                        */
    GUEST_FROM_THREAD, /* echoes from another thread */
    GUEST_FILL,        /* uint32_t size: answers with that much of the pattern, from a loan */
    GUEST_DIE,         /* int: above 0 a signal, otherwise minus an exit status */
    GUEST_LEAVE,       /* answers, then says goodbye with the arguments as its reason */
    GUEST_FREEZE,      /* answers, then stops itself with SIGSTOP */
    GUEST_SUM,   /* struct guest_stream: receives to the end, answers with a struct guest_totals */
    GUEST_COUNT, /* struct guest_stream: sends `count` values of `size` bytes of the pattern */
    GUEST_ABORT, /* struct guest_stream: accepts the stream and frees it */
    GUEST_FLOOD, /* struct guest_stream: makes `count` GUEST_FILL calls of `size` at once */
    GUEST_FORK,  /* leaves a forked child behind that holds its descriptors; answers with its pid */
};

struct guest_stream {
    uint32_t id;
    uint32_t size;
    uint32_t count;
};

struct guest_totals {
    uint64_t values;
    uint64_t bytes;
    uint64_t hash;
};

static inline uint8_t guest_pattern(uint64_t seed, uint64_t index) {
    return (uint8_t)(seed * 131 + index * 7 + (index >> 9));
}

static inline void guest_fill(uint8_t *bytes, uint64_t size, uint64_t seed) {
    for (uint64_t i = 0; i < size; i++)
        bytes[i] = guest_pattern(seed, i);
}

/* The hash depends on the order of values and of bytes. */
static inline void guest_count(struct guest_totals *totals, const uint8_t *value, uint64_t size) {
    totals->values++;
    totals->bytes += size;
    totals->hash = totals->hash * 33 + size;
    for (uint64_t i = 0; i < size; i++)
        totals->hash = totals->hash * 31 + value[i];
}
