/* How long the tests in this folder go on. */
#pragma once

#include <stdint.h>
#include <stdlib.h>

#if defined(__has_feature)
#define UNDER_ASAN __has_feature(address_sanitizer)
#elif defined(__SANITIZE_ADDRESS__)
#define UNDER_ASAN 1
#else
#define UNDER_ASAN 0
#endif

/* A number from the environment. */
static inline uint64_t setting(const char *name, uint64_t otherwise) {
    const char *text = getenv(name);

    return text ? strtoull(text, NULL, 10) : otherwise;
}
