/* How long the tests in this folder go on. */
#pragma once

#include <stdint.h>
#include <stdlib.h>

#include "support/sanitizer.h"

/* A number from the environment. */
static inline uint64_t setting(const char *name, uint64_t otherwise) {
    const char *text = getenv(name);

    return text ? strtoull(text, NULL, 10) : otherwise;
}
