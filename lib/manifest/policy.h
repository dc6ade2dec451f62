/*
 * A policy: which users and groups may do what, to the daemon or to named clusters. Rules only
 * allow, so several policies add up in any order. Parsing looks at the bytes alone, so the users,
 * groups and clusters that it names may turn out not to exist.
 */
#pragma once

#include "manifest/manifest.h"

#define POLICY_VERSION      1
#define POLICY_RULES_MAX    256
#define POLICY_CLUSTERS_MAX 1024
#define POLICY_ACCOUNTS_MAX 256 /* in one list of users or of groups */

/* Bits of policy_rule.allow. */
enum policy_action {
    POLICY_READ = 1 << 0,
    POLICY_LOGS = 1 << 1,
    POLICY_CONTROL = 1 << 2,
    POLICY_REVOKE = 1 << 3,
    POLICY_CALL = 1 << 4,
    POLICY_CREATE = 1 << 5,
};

struct policy_scope {
    bool daemon;           /* and so every cluster; then none is named */
    const char **clusters; /* sorted, each once */
    size_t n_clusters;
};

/* It names somebody, and allows something. */
struct policy_rule {
    char **users; /* names or decimal numbers, ending in NULL; never NULL itself */
    char **groups;
    uint32_t allow;
};

struct policy {
    uint32_t version;
    const char *name; /* as manifest_name_is_valid() has it */
    uint64_t serial;  /* at most INT64_MAX */
    struct policy_scope applies_to;
    struct policy_rule *rules;
    size_t n_rules;

    uint8_t digest[MANIFEST_DIGEST_SIZE]; /* SHA-256 of the bytes that were parsed */
    struct arena *arena;                  /* owns all of the above */
};

/*
 * Whether the bytes are meant as a policy: they have `applies_to` or `rules`, and no `members`.
 * Anything else, even what is not YAML, is for manifest_parse() to accept or to complain about.
 */
bool policy_recognize(const void *data, size_t size);

/* The same for a document that is parsed already. */
struct node;
bool policy_is_meant(const struct node *root);

/* Like manifest_parse(), with the same errors and the same limit on size. */
int policy_parse(const char *path, const void *data, size_t size, struct policy **policyp);
void policy_free(struct policy *policy);
DEFINE_CLEANUP(struct policy *, policy_free);

/* These return a new reference, or NULL when out of memory. */

/* JSON that is itself a policy with the same meaning. */
json_t *policy_to_json(const struct policy *policy);

/* The string "daemon", or a sorted array of names. */
json_t *policy_scope_to_json(const struct policy_scope *scope);

bool policy_scope_covers(const struct policy_scope *scope, const char *cluster);
