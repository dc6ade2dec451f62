/* Durations and sizes, as people write them. */
#pragma once

#include <stdint.h>

#define UNITS_TEXT_SIZE 32

/*
 * Take such as "1.5s", "100 ms" and "1m30s", or "4096", "4M" and "4 MiB". They return -EINVAL with
 * a cause and a remedy. A value too large for 64 bits reads as UINT64_MAX, for the caller's bound.
 */
int duration_parse(const char *text, uint64_t *nsp);
int size_parse(const char *text, uint64_t *bytesp);

/* A whole number of the largest unit that gives one. Both return `text`. */
const char *duration_format(uint64_t ns, char text[UNITS_TEXT_SIZE]);
const char *size_format(uint64_t bytes, char text[UNITS_TEXT_SIZE]);
