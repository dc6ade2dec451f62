/*
 * The input is read as a signature, a public key and a secret key. The seeds were made with the key
 * below, and nothing verifies that differs from them in what was signed.
 */
#include "fuzz/fuzz.h"
#include "manifest/signature.h"

#define SIGNED_TEXT    "version: 1\n"
#define SIGNED_COMMENT "a seed"

/* Its id and its seed are zeros. */
static const struct public_key *signer(void) {
    static struct public_key key;
    uint8_t secret[crypto_sign_SECRETKEYBYTES];

    if (sodium_is_zero(key.bytes, sizeof(key.bytes)))
        crypto_sign_seed_keypair(key.bytes, secret, (uint8_t[crypto_sign_SEEDBYTES]){0});
    return &key;
}

static int verify(const struct signature *signature, const char *text) {
    return signature_verify(signature, signer(), "f", text, strlen(text));
}

static void read_signature(const uint8_t *data, size_t size) {
    struct signature signature;

    int r = signature_parse("f", (const char *)data, size, &signature);
    if (r >= 0)
        r = verify(&signature, SIGNED_TEXT);
    if (r < 0) {
        demand_explained(r);
        return;
    }

    demand(strcmp(signature.comment, SIGNED_COMMENT) == 0);
    demand(verify(&signature, "version: 1\r\n") == -EBADMSG);
    demand(strstr(cluster_strerror(-EBADMSG), "line ends"));
}

static void read_public_key(const char *path) {
    char text[PUBLIC_KEY_TEXT_SIZE];
    struct public_key key, again;

    int r = public_key_load(path, &key);
    if (r < 0) {
        demand_explained(r);
        return;
    }

    demand(public_key_parse(public_key_format(&key, text), &again) == 0);
    demand(memcmp(&key, &again, sizeof(key)) == 0);
}

/* With no way to ask for a password, scrypt never runs: it would take seconds for each input. */
static void read_secret_key(const char *path) {
    CLEANUP(freep) char *text = NULL;
    struct signature signature;
    struct secret_key key;

    int r = secret_key_load(path, NULL, &key);
    if (r < 0) {
        demand_explained(r);
        return;
    }

    struct public_key public = secret_key_public(&key);
    demand(signature_create(&key, "x", 1, "", &text) == 0);
    demand(signature_parse("f", text, strlen(text), &signature) == 0);
    demand(signature_verify(&signature, &public, "f", "x", 1) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    const char *path = fuzz_file(data, size);

    read_signature(data, size);
    read_public_key(path);
    read_secret_key(path);
    return 0;
}
