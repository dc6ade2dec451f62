/* Copying a payload into memory that another core has been reading. */
#pragma once

#include <string.h>

#include "base/cpu.h"

/* Below this, the string instructions take longer to start than they save. */
#define COPY_BULK_MIN 2048

/* For up to 32 bytes, as two moves that overlap. A call would cost more than the copy. */
static inline void copy_small(void *to, const void *from, size_t size) {
    char *target = to;
    const char *source = from;

    if (size >= 16) {
        memcpy(target, source, 16);
        memcpy(target + size - 16, source + size - 16, 16);
    } else if (size >= 8) {
        memcpy(target, source, 8);
        memcpy(target + size - 8, source + size - 8, 8);
    } else if (size >= 4) {
        memcpy(target, source, 4);
        memcpy(target + size - 4, source + size - 4, 4);
    } else if (size > 0) {
        target[0] = source[0];
        target[size / 2] = source[size / 2];
        target[size - 1] = source[size - 1];
    }
}

/*
 * Like memcpy(), with the routine chosen for the size and for this processor. `rep movsb` takes
 * whole cache lines without first fetching them from the reader's cache. glibc prefers vector
 * stores, which do fetch them, on some processors and at some sizes.
 */
static inline void copy_payload(void *to, const void *from, size_t size) {
#if defined(__x86_64__)
    if (size >= COPY_BULK_MIN && cpu_has_fast_strings) {
        __asm__ volatile("rep movsb" : "+D"(to), "+S"(from), "+c"(size) : : "memory");
        return;
    }
#endif
    memcpy(to, from, size);
}
