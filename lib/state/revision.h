/*
 * A revision with its documents at hand, verified and parsed. It comes either from the catalog, or
 * from files that are yet to be applied; both look the same from then on.
 */
#pragma once

#include "manifest/policy.h"
#include "manifest/signed.h"
#include "state/store.h"

struct resource {
    enum resource_kind kind;
    const char *name;
    json_t *entry; /* what the state records of it */
    struct signed_file file;
    struct manifest *manifest; /* of a cluster, with its relative programs pinned to the catalog */
    struct policy *policy;     /* of a policy */
};

/* All zeros is an empty one. Whatever fails, it needs revision_deinit(). */
struct revision {
    struct resource *resources;
    size_t n_resources;
};

#define revision_for_each(each, revision)                  \
    for (struct resource * (each) = (revision)->resources; \
         (each) && (each) < (revision)->resources + (revision)->n_resources; (each)++)

/* Both also for CLEANUP(). */
void resource_deinit(struct resource *resource);
void revision_deinit(struct revision *revision);

/* NULL if there is none. */
const struct resource *revision_find(const struct revision *revision, enum resource_kind kind,
                                     const char *name);

/* From the catalog, in revision.c. */

/* Checks digests, signature and binding. A NULL `trust_dir` leaves out the signature. */
int resource_load(struct resource *resource, const char *catalog, const char *trust_dir,
                  enum resource_kind kind, const char *name, json_t *entry);

/* Adds those resources of `record`, a revision of a state, whose names it does not have yet. */
int revision_load(struct revision *revision, const char *catalog, const char *trust_dir,
                  const json_t *record);

/* Hashes the programs, which loading does not. */
int revision_verify_programs(const struct revision *revision, const char *catalog);

/* From elsewhere, in source.c. */

/* Takes the file's contents, in any case. Relative programs lie beside it. */
int revision_add(struct revision *revision, const char *catalog, const char *trust_dir,
                 struct signed_file *file);

/* Adds each *.yaml, *.yml and *.json that is directly in a folder, except hidden ones. */
int revision_add_folder(struct revision *revision, const char *catalog, const char *trust_dir,
                        const char *folder);

/* Its "clusters" and "policies", for state_advance(). NULL when out of memory. */
json_t *revision_to_json(const struct revision *revision);

/* Puts those of its files that the catalog lacks or has wrong. Returns how many they were. */
int revision_publish(const struct revision *revision, struct store *store);

/* The same for only those that the store's state names. Its owner may have no right to the rest. */
int revision_repair(const struct revision *revision, struct store *store);

/* Where the program that a manifest at `manifest` calls `exec` is, for the caller to free. */
char *source_locate(const char *manifest, const char *exec);
