/* What the fuzz targets share: a cursor over the input, and the demands made of every parser. */
#pragma once

#include <stdbool.h>
#include <string.h>

#include "base/error.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Aborts, so that libFuzzer keeps the input. */
#define demand(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))
_Noreturn void fuzz_fail(const char *file, int line, const char *condition);

/* The error comes with a text of its own, which is safe to print whatever the input held. */
void demand_explained(int error);

struct input {
    const uint8_t *data;
    size_t size;
};

/* Takes up to `size` bytes off the front. */
struct input input_take(struct input *input, size_t size);

/* Takes a little-endian number of up to 8 bytes. What is missing counts as zeros. */
uint64_t input_number(struct input *input, size_t size);

static inline uint8_t input_byte(struct input *input) {
    return (uint8_t)input_number(input, 1);
}

/* A path from which these bytes can be read until the next call. */
const char *fuzz_file(const void *data, size_t size);

/* The lowest numbers that are free, as bits. They change if a descriptor leaks. */
uint64_t fuzz_free_descriptors(void);
