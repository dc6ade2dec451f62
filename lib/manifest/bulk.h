/*
 * jansson spends up to 250 bytes on a value that takes three in a file, and has no bound of its own
 * on their number. So JSON from a file is measured first.
 */
#pragma once

#include <stddef.h>

struct bulk {
    size_t values; /* an empty array or object counts as two */
    size_t depth;
};

/* For text that is not JSON, it bounds what jansson builds before it finds that out. */
struct bulk bulk_of_json(const char *text, size_t size);
