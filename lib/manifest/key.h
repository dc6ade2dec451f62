/*
 * Ed25519 keys in minisign's file formats. The `bytes` of both kinds are as libsodium has them, so
 * crypto_sign_detached() and crypto_sign_verify_detached() take them directly.
 */
#pragma once

#include <sodium.h>
#include <stdbool.h>

#define KEY_ID_SIZE          8
#define KEY_ID_TEXT_SIZE     17 /* with the NUL */
#define PUBLIC_KEY_TEXT_SIZE 57 /* with the NUL */
#define KEY_PASSWORD_SIZE    1024

struct public_key {
    uint8_t id[KEY_ID_SIZE]; /* random; it helps to find a key and proves nothing */
    uint8_t bytes[crypto_sign_PUBLICKEYBYTES];
};

struct secret_key {
    uint8_t id[KEY_ID_SIZE];
    uint8_t bytes[crypto_sign_SECRETKEYBYTES];
};

/* Writes the password of the key at `path` as a string, or returns an error. */
typedef int key_password_fn(const char *path, char password[KEY_PASSWORD_SIZE]);

/* The id as minisign prints it. Returns `text`. */
const char *key_id_format(const uint8_t id[KEY_ID_SIZE], char text[KEY_ID_TEXT_SIZE]);

/* From and to the line of base64 in a .pub file. */
int public_key_parse(const char *text, struct public_key *key);
const char *public_key_format(const struct public_key *key, char text[PUBLIC_KEY_TEXT_SIZE]);

int public_key_load(const char *path, struct public_key *key);

/* -EEXIST rather than replace a file. */
int public_key_save(const struct public_key *key, const char *path);

int secret_key_generate(struct secret_key *key);
struct public_key secret_key_public(const struct secret_key *key);

/* Calls `ask` if the key has a password. With NULL for `ask`, such a key gives -ENOKEY. */
int secret_key_load(const char *path, key_password_fn *ask, struct secret_key *key);

/* Mode 0600, and encrypted unless `password` is NULL. -EEXIST rather than replace a file. */
int secret_key_save(const struct secret_key *key, const char *path, const char *password);

/* Also for CLEANUP(). */
void secret_key_wipe(struct secret_key *key);
