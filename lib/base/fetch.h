/* The one way to look at a byte that another process may be changing. */
#pragma once

#include <stdint.h>

/*
 * The compiler may repeat a plain load, so that a check and a use see different values. It may not
 * repeat this one. Relaxed, because the byte orders nothing else.
 */
static inline uint8_t fetch_once(const uint8_t *byte) {
    return __atomic_load_n(byte, __ATOMIC_RELAXED);
}
