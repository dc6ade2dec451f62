/* Text from another process, made safe to show. */
#pragma once

#include <stddef.h>

/*
 * Copies as many whole characters as fit before a NUL, with '?' for each control character and
 * each byte that is not UTF-8. The source may change meanwhile. `capacity` is at least 1.
 */
void text_copy_printable(char *to, size_t capacity, const char *from, size_t size);
