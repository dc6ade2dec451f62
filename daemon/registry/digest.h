/* Programs by their SHA-256, for the `sha256` of a spawned member and that of a principal. */
#pragma once

#include <stdatomic.h>

#include "manifest/manifest.h"

#define DIGEST_FILE_MAX GIB

/* Returns whether the file has that digest. -ECANCELED once *cancelled, which may be NULL, is set.
 */
int digest_matches(int fd, const uint8_t expected[MANIFEST_DIGEST_SIZE],
                   const atomic_bool *cancelled);
