/* Copying a payload into memory that another core has been reading. */
#pragma once

#include <string.h>

/* Below this, the string instructions take longer to start than they save. */
#define COPY_BULK_MIN 2048

void copy_bulk(void *to, const void *from, size_t size);

/* Like memcpy(), with the routine chosen for the size and for this processor. */
static inline void copy_payload(void *to, const void *from, size_t size) {
    if (size >= COPY_BULK_MIN)
        copy_bulk(to, from, size);
    else
        memcpy(to, from, size);
}
