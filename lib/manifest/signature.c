/*
 * A .minisig file holds two signatures: one over the data, and one over the first together with
 * the trusted comment. Both must hold.
 */
#include "manifest/signature.h"

#include <stdio.h>
#include <string.h>

#include "base/error.h"
#include "manifest/armor.h"
#include "manifest/file.h"

struct signature_line {
    char algorithm[2]; /* "ED" if prehashed, else "Ed" */
    uint8_t key_id[KEY_ID_SIZE];
    uint8_t bytes[crypto_sign_BYTES];
};

/* What the second signature covers, up to the comment's NUL. */
struct commented {
    uint8_t signature[crypto_sign_BYTES];
    char comment[SIGNATURE_COMMENT_SIZE];
};

/* Returns the size to sign. */
static size_t commented_init(struct commented *commented, const uint8_t *signature,
                             const char *comment) {
    size_t length = strlen(comment);

    memcpy(commented->signature, signature, sizeof(commented->signature));
    memcpy(commented->comment, comment, length + 1);
    return sizeof(commented->signature) + length;
}

int signature_create(const struct secret_key *key, const void *data, size_t size,
                     const char *comment, char **textp) {
    struct signature_line line = {{'E', 'D'}};
    struct commented commented;
    uint8_t hash[crypto_generichash_BYTES_MAX];
    uint8_t of_comment[crypto_sign_BYTES];
    char line_text[ARMOR_SIZE(line)];
    char of_comment_text[ARMOR_SIZE(of_comment)];
    char id[KEY_ID_TEXT_SIZE];
    char *text;

    /* minisign reads the whole line, with its prefix and its end, into a buffer of that size. */
    if (strpbrk(comment, "\r\n") ||
        strlen(comment) + sizeof(ARMOR_TRUSTED "\r\n") > SIGNATURE_COMMENT_SIZE)
        return error_set(-EINVAL, "a trusted comment must be one line, shorter than 8 KiB");

    memcpy(line.key_id, key->id, sizeof(line.key_id));
    crypto_generichash(hash, sizeof(hash), data, size, NULL, 0);
    crypto_sign_detached(line.bytes, NULL, hash, sizeof(hash), key->bytes);

    size_t commented_size = commented_init(&commented, line.bytes, comment);
    crypto_sign_detached(of_comment, NULL, (const uint8_t *)&commented, commented_size, key->bytes);

    if (asprintf(&text, ARMOR_UNTRUSTED "signed with key %s\n%s\n" ARMOR_TRUSTED "%s\n%s\n",
                 key_id_format(key->id, id), ARMOR_ENCODE(line, line_text), comment,
                 ARMOR_ENCODE(of_comment, of_comment_text)) < 0)
        return error_no_memory();

    *textp = text;
    return 0;
}

int signature_read(const char *path, char **textp, size_t *sizep) {
    char *name;

    if (asprintf(&name, "%s" SIGNATURE_SUFFIX, path) < 0)
        return error_no_memory();

    int r = file_read(name, SIGNATURE_SIZE_MAX, textp, sizep);
    if (r == -ENOENT)
        r = error_set(-ENOKEY,
                      "%s is not signed: there is no signature file %s; sign it with 'clusterctl "
                      "sign --key KEY %s'",
                      path, name, path);
    free(name);
    return r;
}

static int malformed(const char *name, const char *cause) {
    return error_set(-EBADMSG,
                     "the signature of %s is not in minisign's format: %s; sign the file again "
                     "with 'clusterctl sign'",
                     name, cause);
}

int signature_parse(const char *name, const char *text, size_t size, struct signature *signature) {
    struct span rest = armor_open(text, size);
    struct signature parsed = {0};
    struct signature_line line;

    if (armor_is_wide(text, size))
        return error_set(-EBADMSG, "the signature of %s is in UTF-16; save it as UTF-8", name);
    if (!armor_decode(armor_line(&rest), &line, sizeof(line)))
        return malformed(name, "its second line is damaged");

    parsed.prehashed = memcmp(line.algorithm, "ED", 2) == 0;
    if (!parsed.prehashed && memcmp(line.algorithm, "Ed", 2) != 0)
        return malformed(name, "its algorithm is unknown");

    struct span comment = armor_line(&rest);
    if (!armor_skip(&comment, ARMOR_TRUSTED) || comment.size >= sizeof(parsed.comment) ||
        memchr(comment.data, '\0', comment.size))
        return malformed(name, "its third line is not a trusted comment");

    if (!armor_decode(rest, parsed.of_comment, sizeof(parsed.of_comment)))
        return malformed(name, "its fourth line is damaged, or is not its last");

    memcpy(parsed.key_id, line.key_id, sizeof(parsed.key_id));
    memcpy(parsed.of_data, line.bytes, sizeof(parsed.of_data));
    memcpy(parsed.comment, comment.data, comment.size);
    *signature = parsed;
    return 0;
}

static bool covers(const struct signature *signature, const struct public_key *key,
                   const void *data, size_t size) {
    uint8_t hash[crypto_generichash_BYTES_MAX];

    if (!signature->prehashed)
        return crypto_sign_verify_detached(signature->of_data, data, size, key->bytes) == 0;

    crypto_generichash(hash, sizeof(hash), data, size, NULL, 0);
    return crypto_sign_verify_detached(signature->of_data, hash, sizeof(hash), key->bytes) == 0;
}

/* Only ever explains a refusal. Bytes that were not signed are never accepted. */
static bool covers_with_line_ends(const struct signature *signature, const struct public_key *key,
                                  const char *data, size_t size, bool crlf) {
    CLEANUP(freep) char *converted = calloc(size + 1, 2);
    size_t used = 0;

    if (!converted)
        return false;

    for (size_t i = 0; i < size; i++) {
        if (data[i] == '\r' && i + 1 < size && data[i + 1] == '\n')
            continue;
        if (data[i] == '\n' && crlf)
            converted[used++] = '\r';
        converted[used++] = data[i];
    }
    return covers(signature, key, converted, used);
}

static int explain_mismatch(const struct signature *signature, const struct public_key *key,
                            const char *name, const void *data, size_t size) {
    struct span text = {data, size};

    if (armor_skip(&text, ARMOR_MARK) &&
        (covers_with_line_ends(signature, key, text.data, text.size, false) ||
         covers_with_line_ends(signature, key, text.data, text.size, true)))
        return error_set(
            -EBADMSG,
            "the signature of %s does not match, because a byte-order mark was added "
            "after it was signed; its text is the same, so restore it or sign it again",
            name);

    bool was_lf = covers_with_line_ends(signature, key, data, size, false);
    if (was_lf || covers_with_line_ends(signature, key, data, size, true))
        return error_set(-EBADMSG,
                         "the signature of %s does not match, only because its line ends changed "
                         "after it was signed; convert them back to %s, or sign it again",
                         name, was_lf ? "LF" : "CRLF");
    return error_set(-EBADMSG,
                     "the signature of %s does not match: the file was changed after it was "
                     "signed; restore it, or review it and sign it again with 'clusterctl sign'",
                     name);
}

int signature_verify(const struct signature *signature, const struct public_key *key,
                     const char *name, const void *data, size_t size) {
    struct commented commented;
    char signer[KEY_ID_TEXT_SIZE];
    char expected[KEY_ID_TEXT_SIZE];

    if (memcmp(signature->key_id, key->id, KEY_ID_SIZE) != 0)
        return error_set(-EKEYREJECTED, "%s is signed with key %s; it must be signed with key %s",
                         name, key_id_format(signature->key_id, signer),
                         key_id_format(key->id, expected));

    size_t commented_size = commented_init(&commented, signature->of_data, signature->comment);
    if (crypto_sign_verify_detached(signature->of_comment, (const uint8_t *)&commented,
                                    commented_size, key->bytes) != 0)
        return error_set(-EBADMSG,
                         "the signature of %s is forged, or it or its trusted comment was changed; "
                         "review the file and sign it again with 'clusterctl sign'",
                         name);

    if (!covers(signature, key, data, size))
        return explain_mismatch(signature, key, name, data, size);
    return 0;
}
