/* keygen, sign and verify. None of them needs a daemon, and the file need not be a manifest. */
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/error.h"
#include "command.h"
#include "manifest/file.h"
#include "manifest/schema.h"
#include "manifest/text.h"
#include "manifest/trust.h"
#include "output.h"
#include "password.h"
#include "state/folders.h"
#include "workspace.h"

/* A file is held in memory whole, so that the bytes which were checked are the bytes in use. */
#define SIGNED_SIZE_MAX (256 * MIB)

static char *with_suffix(const char *path, const char *suffix) {
    char *joined;

    return asprintf(&joined, "%s%s", path, suffix) < 0 ? NULL : joined;
}

/* Spares typing a password in vain. What protects the file is that saving never replaces one. */
static int check_vacant(const char *path) {
    struct stat status;

    if (lstat(path, &status) == 0)
        return error_set(-EEXIST,
                         "%s already exists, and a key is never overwritten; choose another "
                         "prefix, or remove the old pair",
                         path);
    return 0;
}

static int save_pair(const struct secret_key *key, const char *password, const char *secret_path,
                     const char *public_path) {
    struct public_key public = secret_key_public(key);

    int r = secret_key_save(key, secret_path, password[0] ? password : NULL);
    if (r < 0)
        return r;

    r = public_key_save(&public, public_path);
    if (r < 0)
        unlink(secret_path);
    return r;
}

static int report_pair(const struct invocation *invocation, struct public_key key, bool encrypted,
                       const char *secret_path, const char *public_path) {
    char id[KEY_ID_TEXT_SIZE];
    char text[PUBLIC_KEY_TEXT_SIZE];

    key_id_format(key.id, id);
    public_key_format(&key, text);
    if (invocation->json)
        return output_json(json_pack("{ss ss so so sb}", "key_id", id, "public_key", text,
                                     "public_key_file", json_from_bytes(public_path),
                                     "secret_key_file", json_from_bytes(secret_path), "encrypted",
                                     encrypted));

    output_line("Made key %s: %s", id, text);
    output_line("Keep %s secret; it has %s password.", secret_path, encrypted ? "a" : "no");
    output_line("Copy %s into a trust folder to accept what it signs.", public_path);
    return 0;
}

static int run_keygen(const struct invocation *invocation) {
    const char *prefix = invocation->arguments[0];
    CLEANUP(secret_key_wipe) struct secret_key key = {0};
    char password[KEY_PASSWORD_SIZE] = "";

    /* A trust folder would pass over a hidden ".pub". */
    if (!basename(prefix)[0] || basename(prefix)[0] == '.')
        return usage_error(invocation->command,
                           "PREFIX must end in a name with no '.' first, such as keys/release");

    CLEANUP(freep) char *secret_path = with_suffix(prefix, ".key");
    CLEANUP(freep) char *public_path = with_suffix(prefix, ".pub");
    if (!secret_path || !public_path)
        return error_no_memory();

    int r = check_vacant(secret_path);
    if (r >= 0)
        r = check_vacant(public_path);
    if (r >= 0 && !invocation_option(invocation, "no-password"))
        r = password_choose(secret_path, password);
    if (r >= 0)
        r = secret_key_generate(&key);
    if (r >= 0)
        r = save_pair(&key, password, secret_path, public_path);

    bool encrypted = password[0];
    sodium_memzero(password, sizeof(password));
    if (r < 0)
        return r;
    return report_pair(invocation, secret_key_public(&key), encrypted, secret_path, public_path);
}

const struct command command_keygen = {
    .name = "keygen",
    .arguments = "PREFIX",
    .summary = "Make a key pair for signing manifests",
    .description = "Writes a secret key to PREFIX.key and its public half to PREFIX.pub, in\n"
                   "minisign's format. Asks for a password only on a terminal, and never replaces\n"
                   "a file.\n",
    .examples = "clusterctl keygen release\n"
                "clusterctl keygen --no-password --json keys/ci\n",
    .options = {{"no-password", NULL, "Leave the secret key unencrypted, without asking"}},
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_keygen,
};

static int write_signature(const struct secret_key *key, const char *path, const char *data,
                           size_t size, const char *signature_path) {
    CLEANUP(freep) char *text = NULL;
    char comment[256];

    snprintf(comment, sizeof(comment), "timestamp:%lld\tfile:%s\thashed", (long long)time(NULL),
             TEXT_SHOWN(basename(path)));

    int r = signature_create(key, data, size, comment, &text);
    return r < 0 ? r : file_replace(signature_path, 0644, text, strlen(text));
}

static int run_sign(const struct invocation *invocation) {
    const char *path = invocation->arguments[0];
    CLEANUP(secret_key_wipe) struct secret_key key = {0};
    CLEANUP(freep) char *data = NULL;
    char id[KEY_ID_TEXT_SIZE];
    size_t size;

    CLEANUP(freep) char *signature_path = with_suffix(path, SIGNATURE_SUFFIX);
    if (!signature_path)
        return error_no_memory();

    int r = file_read(path, SIGNED_SIZE_MAX, &data, &size);
    if (r >= 0)
        r = secret_key_load(invocation_option(invocation, "key"), password_ask, &key);
    if (r >= 0)
        r = write_signature(&key, path, data, size, signature_path);
    if (r < 0)
        return r;

    key_id_format(key.id, id);
    if (invocation->json)
        return output_json(json_pack("{so so ss}", "file", json_from_bytes(path), "signature_file",
                                     json_from_bytes(signature_path), "key_id", id));

    output_line("Signed %s with key %s into %s.", path, id, signature_path);
    return 0;
}

const struct command command_sign = {
    .name = "sign",
    .arguments = "FILE",
    .summary = "Sign a manifest or a policy",
    .description =
        "Writes FILE.minisig, replacing an earlier signature. If the key has a password,\n"
        "it is asked for on a terminal, or else read from standard input.\n",
    .examples = "clusterctl sign --key release.key imaging.yaml\n",
    .options = {{"key", "KEY", "The secret key's file", .required = true}},
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_sign,
};

static int run_verify(const struct invocation *invocation) {
    const char *path = invocation->arguments[0];
    CLEANUP(freep) char *data = NULL;
    CLEANUP(freep) char *text = NULL;
    CLEANUP(freep) char *key_path = NULL;
    struct signature signature;
    char id[KEY_ID_TEXT_SIZE];
    size_t size;
    char usual[PATH_MAX];
    size_t text_size;

    default_trust_dir(usual);
    int r = file_read(path, SIGNED_SIZE_MAX, &data, &size);
    if (r >= 0)
        r = signature_read(path, &text, &text_size);
    if (r >= 0)
        r = signature_parse(path, text, text_size, &signature);
    if (r >= 0)
        r = trust_verify(invocation_option(invocation, "trust-dir") ?: usual, &signature, path,
                         data, size, &key_path);
    if (r < 0)
        return r;

    key_id_format(signature.key_id, id);
    if (invocation->json)
        return output_json(json_pack("{so ss so so}", "file", json_from_bytes(path), "key_id", id,
                                     "public_key_file", json_from_bytes(key_path),
                                     "trusted_comment", json_from_bytes(signature.comment)));

    for (char *tab = signature.comment; (tab = strchr(tab, '\t'));)
        *tab = ' ';
    output_line("%s has a good signature by key %s (%s).", path, id, key_path);
    output_line("Trusted comment: %s", signature.comment);
    return 0;
}

const struct command command_verify = {
    .name = "verify",
    .arguments = "FILE",
    .summary = "Check a file's signature",
    .description = "Checks FILE.minisig against the public keys, *.pub, in a trust folder, as\n"
                   "clusterd does before it reads a manifest or a policy.\n",
    .examples = "clusterctl verify imaging.yaml\n"
                "clusterctl verify --trust-dir trust imaging.yaml\n",
    .options = {TRUST_DIR_OPTION},
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_verify,
};
