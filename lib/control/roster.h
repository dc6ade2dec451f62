/*
 * The cluster record: who is in a cluster at one moment, under the daemon's Ed25519 signature.
 * Its bytes are the signature, then the postcard that it covers.
 */
#pragma once

#include "control/message.h"

#define ROSTER_VERSION     1
#define ROSTER_DIGEST_SIZE 32
#define ROSTER_SIZE_MAX    (64 * MIB)

struct roster_member {
    uint64_t id;
    char role[CONTROL_NAME_SIZE];
    uint32_t instance;
    uint64_t incarnation;
    int32_t pid;
    uint32_t uid;
    uint32_t gid;
};

struct roster {
    char cluster[CONTROL_NAME_SIZE];
    uint64_t generation;
    uint8_t manifest_digest[ROSTER_DIGEST_SIZE];
    uint32_t n_members;
    struct roster_member *members;
};

/* Makes bytes for the caller to free. */
int roster_sign(const struct roster *roster, const uint8_t *secret_key, uint8_t **ret,
                size_t *ret_size);

/* -EKEYREJECTED unless that key signed these bytes. */
int roster_verify(const void *data, size_t size, const uint8_t key[CONTROL_KEY_SIZE],
                  struct roster *ret);

/* Also for CLEANUP(). */
void roster_deinit(struct roster *roster);
