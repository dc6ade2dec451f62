/*
 * What differs in meaning between two manifests. Layout, comments, the order of keys, defaults that
 * are spelt out and `serial` mean nothing. It looks at the two structs alone, so `clusterctl plan`
 * and the daemon come to the same verdict.
 */
#pragma once

#include "manifest/manifest.h"

enum change {
    CHANGE_NONE,
    CHANGE_ADJUST,  /* only how clusterd treats it; what runs can stay */
    CHANGE_RESTART, /* a process must start or join again, or a channel be opened again */
    CHANGE_ADD,
    CHANGE_REMOVE,
};

struct role_diff {
    const char *role;
    const struct manifest_member *before; /* NULL if it is added */
    const struct manifest_member *after;  /* NULL if it is removed */
    enum change change;

    /*
     * An array of those that differ; empty for one that is added or removed. "fallback" is among
     * them if it becomes another's fallback or ceases to be one, which stops or starts it.
     */
    json_t *keys;
};

/* No change to a channel restarts its ends. */
struct channel_diff {
    const char *host;
    const char *guest;
    const struct manifest_channel *before;
    const struct manifest_channel *after;
    enum change change;
};

/*
 * Every role and channel of either manifest, changed or not: first those of the later one, at the
 * same index as there, and then those that are removed. It points into both manifests.
 */
struct manifest_diff {
    struct role_diff *roles;
    size_t n_roles;
    struct channel_diff *channels;
    size_t n_channels;

    /*
     * An array of the cluster's own keys that differ, none of which restarts anything. "members" is
     * among them if the order of starting differs under a strategy that goes by it.
     */
    json_t *keys;
};

/* Either may be NULL. manifest_diff_deinit() is needed also after a failure. */
int manifest_diff(const struct manifest *before, const struct manifest *after,
                  struct manifest_diff *diff);

/* Also for CLEANUP(). */
void manifest_diff_deinit(struct manifest_diff *diff);

bool manifest_diff_is_empty(const struct manifest_diff *diff);

/* For either kind of `keys`. */
bool manifest_diff_has_key(const json_t *keys, const char *key);

/* "none", "adjust", "restart", "add" or "remove". */
const char *change_name(enum change change);
