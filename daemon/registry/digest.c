#include "registry/digest.h"

#include <string.h>
#include <unistd.h>

#include "base/error.h"

int digest_matches(int fd, const uint8_t expected[MANIFEST_DIGEST_SIZE],
                   const atomic_bool *cancelled) {
    crypto_hash_sha256_state state;
    uint8_t digest[MANIFEST_DIGEST_SIZE];
    uint8_t block[64 * KIB];
    ssize_t size;

    crypto_hash_sha256_init(&state);
    for (off_t offset = 0; (size = pread(fd, block, sizeof(block), offset)) > 0; offset += size) {
        if (cancelled && *cancelled)
            return -ECANCELED;
        if ((uint64_t)offset >= DIGEST_FILE_MAX)
            return -EFBIG;
        crypto_hash_sha256_update(&state, block, (size_t)size);
    }
    if (size < 0)
        return negative_errno();

    crypto_hash_sha256_final(&state, digest);
    return memcmp(digest, expected, sizeof(digest)) == 0;
}
