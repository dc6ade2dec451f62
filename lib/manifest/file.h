/* Small files, read and written whole. */
#pragma once

#include <stddef.h>
#include <sys/types.h>

/*
 * Reads a file or a pipe into memory that the caller frees, followed by a NUL that *sizep does not
 * count. -EFBIG if it holds more than `limit` bytes.
 */
int file_read(const char *path, size_t limit, char **datap, size_t *sizep);

/* With these two, a reader sees all of the new file or none of it, even after a crash. */

/* -EEXIST if the path is taken. */
int file_create(const char *path, mode_t mode, const void *data, size_t size);
int file_replace(const char *path, mode_t mode, const void *data, size_t size);
