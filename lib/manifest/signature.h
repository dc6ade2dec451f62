/* Detached signatures in minisign's format, over bytes that are already in memory. */
#pragma once

#include "base/macros.h"
#include "manifest/key.h"

#define SIGNATURE_SUFFIX       ".minisig"
#define SIGNATURE_SIZE_MAX     (16 * KIB)
#define SIGNATURE_COMMENT_SIZE 8192 /* with the NUL */

struct signature {
    bool prehashed; /* it covers the BLAKE2b-512 hash of the bytes, not the bytes themselves */
    uint8_t key_id[KEY_ID_SIZE];
    uint8_t of_data[crypto_sign_BYTES];
    uint8_t of_comment[crypto_sign_BYTES];
    char
        comment[SIGNATURE_COMMENT_SIZE]; /* the trusted comment; may hold any byte but a line end */
};

/* Makes the text of a .minisig file, for the caller to free. `comment` is signed too. */
int signature_create(const struct secret_key *key, const void *data, size_t size,
                     const char *comment, char **textp);

/* In these, `name` is what errors call the signed bytes: usually their file's path. */

/* Reads PATH.minisig into a string that the caller frees. -ENOKEY if there is none. */
int signature_read(const char *path, char **textp, size_t *sizep);

/* -EBADMSG if the text is not a signature. */
int signature_parse(const char *name, const char *text, size_t size, struct signature *signature);

/* -EKEYREJECTED if another key made it, -EBADMSG if the bytes or the comment changed since. */
int signature_verify(const struct signature *signature, const struct public_key *key,
                     const char *name, const void *data, size_t size);
