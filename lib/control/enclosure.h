/*
 * An enclosure is a sealed memfd that carries what would not fit a message: a manifest, a report.
 * Unlike any other file that a client might pass, reading it can neither block nor race.
 */
#pragma once

#include <stddef.h>

/* Returns an empty one, to be filled with fd_write_all() and then sealed. */
int enclosure_new(const char *name);
int enclosure_seal(int enclosure);

/* Returns a sealed one with these bytes. */
int enclosure_from_bytes(const void *data, size_t size);

/* Copies it to memory that the caller frees, followed by a NUL that *ret_size does not count. */
int enclosure_read(int enclosure, size_t limit, char **ret, size_t *ret_size);
