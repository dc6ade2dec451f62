/* minisign's two key files. Every copy of a secret is wiped before its memory is given up. */
#include "manifest/key.h"

#include <endian.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/error.h"
#include "manifest/armor.h"
#include "manifest/file.h"

#define KEY_FILE_MAX (4 * KIB)

/* What minisign spends on a password: about a gigabyte and a few seconds. */
#define SCRYPT_OPERATIONS crypto_pwhash_scryptsalsa208sha256_OPSLIMIT_SENSITIVE
#define SCRYPT_MEMORY     crypto_pwhash_scryptsalsa208sha256_MEMLIMIT_SENSITIVE

struct public_file {
    char algorithm[2];
    struct public_key key;
};

/* The part that a password encrypts. */
struct secret_part {
    struct secret_key key;
    uint8_t checksum[crypto_generichash_BYTES];
};

struct __attribute__((packed)) secret_file {
    char algorithm[2];
    char derivation[2]; /* "Sc" for scrypt, or zeros without a password */
    char checksum_algorithm[2];
    uint8_t salt[crypto_pwhash_scryptsalsa208sha256_SALTBYTES];
    uint64_t operations_le;
    uint64_t memory_le;
    struct secret_part secret;
};

_Static_assert(sizeof(struct public_file) == 42, "minisign's public key");
_Static_assert(sizeof(struct secret_file) == 158, "minisign's secret key");
_Static_assert(ARMOR_SIZE(struct public_file) == PUBLIC_KEY_TEXT_SIZE, "its base64");

const char *key_id_format(const uint8_t id[KEY_ID_SIZE], char text[KEY_ID_TEXT_SIZE]) {
    uint64_t number;

    memcpy(&number, id, sizeof(number));
    snprintf(text, KEY_ID_TEXT_SIZE, "%016" PRIX64, le64toh(number));
    return text;
}

/* Both kinds of file start with the algorithm, and differ in size. */
static bool decode_key(struct span line, void *file, size_t size) {
    return armor_decode(line, file, size) && memcmp(file, "Ed", 2) == 0;
}

static int load_key(const char *path, void *file, size_t size, const char *expected) {
    CLEANUP(freep) char *text = NULL;
    size_t text_size;

    int r = file_read(path, KEY_FILE_MAX, &text, &text_size);
    if (r < 0)
        return r;

    struct span rest = armor_open(text, text_size);
    bool decoded = decode_key(armor_line(&rest), file, size);
    bool is_wide = armor_is_wide(text, text_size);
    sodium_memzero(text, text_size);
    if (is_wide)
        return error_set(-EBADMSG, "%s is in UTF-16; save it as UTF-8", path);
    if (!decoded)
        return error_set(-EBADMSG, "%s is not a minisign %s file from 'clusterctl keygen'", path,
                         expected);
    return 0;
}

static int save_key(const char *path, mode_t mode, const char *kind, const uint8_t id[KEY_ID_SIZE],
                    const char *base64) {
    char id_text[KEY_ID_TEXT_SIZE];
    char text[512];

    int size = snprintf(text, sizeof(text), ARMOR_UNTRUSTED "minisign %s key %s\n%s\n", kind,
                        key_id_format(id, id_text), base64);
    int r = file_create(path, mode, text, (size_t)size);
    sodium_memzero(text, sizeof(text));
    return r;
}

int public_key_parse(const char *text, struct public_key *key) {
    struct public_file file;

    /* The text is not shown, in case it is a secret key that was pasted by mistake. */
    if (!decode_key(armor_open(text, strlen(text)), &file, sizeof(file)))
        return error_set(-EBADMSG, "not a minisign public key; write the second line of a .pub "
                                   "file, which starts with RW");

    *key = file.key;
    return 0;
}

const char *public_key_format(const struct public_key *key, char text[PUBLIC_KEY_TEXT_SIZE]) {
    struct public_file file = {{'E', 'd'}, *key};

    return ARMOR_ENCODE(file, text);
}

int public_key_load(const char *path, struct public_key *key) {
    struct public_file file;

    int r = load_key(path, &file, sizeof(file), "public key; use the .pub");
    if (r >= 0)
        *key = file.key;
    return r;
}

int public_key_save(const struct public_key *key, const char *path) {
    char base64[PUBLIC_KEY_TEXT_SIZE];

    return save_key(path, 0644, "public", key->id, public_key_format(key, base64));
}

int secret_key_generate(struct secret_key *key) {
    uint8_t public[crypto_sign_PUBLICKEYBYTES];

    if (sodium_init() < 0)
        return error_set(-EIO, "can't make a key: libsodium failed to initialise");

    randombytes_buf(key->id, sizeof(key->id));
    crypto_sign_keypair(public, key->bytes);
    return 0;
}

struct public_key secret_key_public(const struct secret_key *key) {
    struct public_key public;

    memcpy(public.id, key->id, sizeof(public.id));
    crypto_sign_ed25519_sk_to_pk(public.bytes, key->bytes);
    return public;
}

void secret_key_wipe(struct secret_key *key) {
    sodium_memzero(key, sizeof(*key));
}

static void secret_file_wipe(struct secret_file *file) {
    sodium_memzero(file, sizeof(*file));
}

static void compute_checksum(const struct secret_file *file,
                             uint8_t checksum[crypto_generichash_BYTES]) {
    crypto_generichash_state state;

    crypto_generichash_init(&state, NULL, 0, crypto_generichash_BYTES);
    crypto_generichash_update(&state, (const uint8_t *)file->algorithm, sizeof(file->algorithm));
    crypto_generichash_update(&state, (const uint8_t *)&file->secret.key, sizeof(file->secret.key));
    crypto_generichash_final(&state, checksum, crypto_generichash_BYTES);
    sodium_memzero(&state, sizeof(state));
}

/* Encrypts or decrypts: the secret is XORed with scrypt's output. */
static int apply_password(struct secret_file *file, const char *path, const char *password) {
    uint8_t *secret = (uint8_t *)&file->secret;
    uint8_t stream[sizeof(file->secret)];
    uint64_t memory = le64toh(file->memory_le);

    if (crypto_pwhash_scryptsalsa208sha256(stream, sizeof(stream), password, strlen(password),
                                           file->salt, le64toh(file->operations_le), memory) < 0)
        return error_set(-ENOMEM, "the password of %s needs %" PRIu64 " MiB of memory; free some",
                         path, memory / MIB);

    for (size_t i = 0; i < sizeof(stream); i++)
        secret[i] ^= stream[i];
    sodium_memzero(stream, sizeof(stream));
    return 0;
}

static int decrypt(struct secret_file *file, const char *path, key_password_fn *ask) {
    uint8_t checksum[crypto_generichash_BYTES];
    char password[KEY_PASSWORD_SIZE];

    if (memcmp(file->derivation, "Sc", 2) != 0 || memcmp(file->checksum_algorithm, "B2", 2) != 0 ||
        le64toh(file->operations_le) > SCRYPT_OPERATIONS ||
        le64toh(file->memory_le) > SCRYPT_MEMORY)
        return error_set(-EBADMSG,
                         "%s is damaged, or not encrypted as minisign does it; restore it from a "
                         "backup",
                         path);
    if (!ask)
        return error_set(-ENOKEY,
                         "%s has a password, which can't be asked for here; use a key "
                         "without one",
                         path);

    int r = ask(path, password);
    if (r >= 0)
        r = apply_password(file, path, password);
    sodium_memzero(password, sizeof(password));
    if (r < 0)
        return r;

    compute_checksum(file, checksum);
    if (sodium_memcmp(checksum, file->secret.checksum, sizeof(checksum)) != 0)
        return error_set(-EKEYREJECTED, "wrong password for %s; try again", path);
    return 0;
}

/* minisign leaves the checksum zero without a password, but the key's two halves must agree. */
static bool is_consistent(const struct secret_key *key) {
    CLEANUP(secret_key_wipe) struct secret_key derived;
    uint8_t public[crypto_sign_PUBLICKEYBYTES];

    crypto_sign_seed_keypair(public, derived.bytes, key->bytes);
    return sodium_memcmp(derived.bytes, key->bytes, sizeof(key->bytes)) == 0;
}

int secret_key_load(const char *path, key_password_fn *ask, struct secret_key *key) {
    CLEANUP(secret_file_wipe) struct secret_file file;

    int r = load_key(path, &file, sizeof(file), "secret key; use the .key");
    if (r >= 0 && (file.derivation[0] || file.derivation[1]))
        r = decrypt(&file, path, ask);
    if (r < 0)
        return r;
    if (!is_consistent(&file.secret.key))
        return error_set(-EBADMSG, "the key in %s is damaged; restore it from a backup", path);

    *key = file.secret.key;
    return 0;
}

int secret_key_save(const struct secret_key *key, const char *path, const char *password) {
    CLEANUP(secret_file_wipe)
    struct secret_file file = {
        .algorithm = {'E', 'd'},
        .checksum_algorithm = {'B', '2'},
        .secret.key = *key,
    };
    char base64[ARMOR_SIZE(file)];

    compute_checksum(&file, file.secret.checksum);
    if (password) {
        file.derivation[0] = 'S';
        file.derivation[1] = 'c';
        file.operations_le = htole64(SCRYPT_OPERATIONS);
        file.memory_le = htole64(SCRYPT_MEMORY);
        randombytes_buf(file.salt, sizeof(file.salt));

        int r = apply_password(&file, path, password);
        if (r < 0)
            return r;
    }

    int r = save_key(path, 0600, password ? "encrypted secret" : "secret", key->id,
                     ARMOR_ENCODE(file, base64));
    sodium_memzero(base64, sizeof(base64));
    return r;
}
