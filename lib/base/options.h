/* Public option structs start with their size, so that they can grow. */
#pragma once

#include <stddef.h>

/*
 * Copies a caller's options, which may be NULL, into a struct of ours. What an older caller lacks
 * is zero. What a newer one sets and we don't know is refused, not ignored.
 */
int options_copy(void *ours, size_t our_size, const void *theirs);
