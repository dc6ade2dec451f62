/* From a text file as an editor saved it to the UTF-8 that the rest of the parser expects. */
#pragma once

#include <stddef.h>

/*
 * Takes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and gives a string for the
 * caller to free. Other encodings can't be told apart, so they are refused rather than guessed,
 * as are characters that YAML forbids. Errors give `path`, line and column.
 */
int encoding_to_utf8(const char *path, const void *data, size_t size, char **textp);
