/* One bad file in the folder must not lock out the good keys, so it only adds to a refusal's text.
 */
#include "manifest/trust.h"

#include <dirent.h>
#include <fnmatch.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "base/error.h"
#include "manifest/text.h"

/* What a walk through the folder has met so far. */
struct search {
    size_t n_keys;
    char skipped[ERROR_TEXT_MAX / 2]; /* why the last unusable file was so */
    char mismatch[ERROR_TEXT_MAX];    /* why a key with the right id refused */
};

static void close_directory(DIR **directory) {
    if (*directory)
        closedir(*directory);
}

/* Opening a pipe would wait for its writer. */
static int load_regular(const char *path, struct public_key *key) {
    struct stat status;

    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return error_set(-EBADMSG, "%s is not a regular file", path);
    return public_key_load(path, key);
}

/* Ids are only hints and may repeat, so a refusal by one key does not end the search. */
static bool key_accepts(struct search *search, const char *path, const struct signature *signature,
                        const char *name, const void *data, size_t size) {
    struct public_key key;

    int r = load_regular(path, &key);
    if (r < 0) {
        text_escape(cluster_strerror(r), search->skipped, sizeof(search->skipped));
        return false;
    }

    search->n_keys++;
    r = signature_verify(signature, &key, name, data, size);
    if (r == -EBADMSG)
        snprintf(search->mismatch, sizeof(search->mismatch), "%s", cluster_strerror(r));
    return r >= 0;
}

static int refuse(const struct search *search, const char *directory,
                  const struct signature *signature, const char *name) {
    char id[KEY_ID_TEXT_SIZE];

    if (search->mismatch[0])
        return error_set(-EBADMSG, "%s", search->mismatch);

    return error_set(-EKEYREJECTED,
                     "the signature of %s is by key %s, which is not trusted: %s %s; copy that "
                     "key's .pub file there, or sign with a trusted key%s%s",
                     name, key_id_format(signature->key_id, id), directory,
                     search->n_keys > 0 ? "holds only other keys" : "holds no keys",
                     search->skipped[0] ? ". A file was skipped: " : "", search->skipped);
}

int trust_verify(const char *directory, const struct signature *signature, const char *name,
                 const void *data, size_t size, char **key_pathp) {
    struct search search = {0};

    CLEANUP(close_directory) DIR *entries = opendir(directory);
    if (!entries) {
        int r = negative_errno();

        return error_set(r,
                         "can't check the signature of %s against the trust folder %s: %s; put "
                         "the signer's .pub file there, or name another with --trust-dir",
                         name, directory, error_describe(r));
    }

    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(entries);
        if (!entry && errno != 0)
            return error_errno("can't read the trust folder %s", directory);
        if (!entry)
            return refuse(&search, directory, signature, name);
        if (fnmatch("*.pub", entry->d_name, FNM_PERIOD) != 0)
            continue;

        char *joined;
        if (asprintf(&joined, "%s/%s", directory, entry->d_name) < 0)
            return error_no_memory();

        CLEANUP(freep) char *path = joined;
        if (key_accepts(&search, path, signature, name, data, size)) {
            if (key_pathp)
                *key_pathp = TAKE(path);
            return 0;
        }
    }
}
