/*
 * The catalog holds each manifest, policy, signature and relative program as SHA256/NAME. The name
 * is for people, and for programs that look at their own. A file is never changed, only replaced
 * with what its folder's name says.
 */
#pragma once

#include <limits.h>

#include "manifest/manifest.h"

#define CATALOG_FOLDER      "catalog"
#define CATALOG_DIGEST_SIZE (2 * MANIFEST_DIGEST_SIZE + 1)
#define CATALOG_FILE_MAX    GIB

struct catalog_item {
    char digest[CATALOG_DIGEST_SIZE];
    char name[NAME_MAX + 1];
    bool is_program;
};

/* Names */

bool catalog_is_digest(const char *text);
void catalog_digest_bytes(const void *data, size_t size, char digest[CATALOG_DIGEST_SIZE]);

/* Of all that is left to read, which is also written to `copy` unless that is -1. */
int catalog_digest_file(int fd, int copy, char digest[CATALOG_DIGEST_SIZE]);

/* For an entry of a revision. */
struct catalog_item catalog_document(const char *name, const json_t *entry);
struct catalog_item catalog_signature(const char *name, const json_t *entry);
struct catalog_item catalog_program(const char *exec, const json_t *digest);

/* In all of the following, `catalog` is that folder's absolute path. */
int catalog_path(const char *catalog, const struct catalog_item *item, char path[PATH_MAX]);

/* Programs: an object from each relative `exec`, as the manifest has it, to that file's digest. */

bool catalog_takes_program(const struct manifest_member *spec);

/* -EUCLEAN unless it is such an object. */
int catalog_check_programs(json_t *programs);

/* Rewrites each relative `exec` to the catalog's copy, and gives it that `sha256`. */
int catalog_pin(const char *catalog, const json_t *programs, struct manifest *manifest);

/* Files */

/* These two check the digest. The bytes are the caller's to free. */
int catalog_read(const char *catalog, const struct catalog_item *item, size_t limit, char **ret,
                 size_t *ret_size);
int catalog_verify(const char *catalog, const struct catalog_item *item);

/* Under the lock: copies a file in, durably. A bare errno value; -ESTALE for the wrong digest. */
int catalog_put(int top, const struct catalog_item *item, int fd);

/* An object whose keys are the digests that the state's revisions name. NULL when out of memory. */
json_t *catalog_list_needed(const json_t *state);

/* Under the lock: removes all others, as far as it can. `store` is the open state folder. */
void catalog_collect(int store, const json_t *state);
