/* Method ids from names. Both sides of a call depend on the result, so it can never change. */
#include <sodium.h>
#include <string.h>

#include <cluster/common.h>

uint64_t cluster_method_id(const char *name) {
    uint8_t hash[crypto_generichash_blake2b_BYTES];
    uint64_t id = 0;

    /* This needs no sodium_init(), which for hashing only picks faster code. */
    crypto_generichash_blake2b(hash, sizeof(hash), (const uint8_t *)name, strlen(name), NULL, 0);
    for (size_t i = 0; i < sizeof(id); i++)
        id |= (uint64_t)hash[i] << 8 * i;
    return id;
}
