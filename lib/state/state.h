/*
 * The contents of state.json: the applied revision, those before it, and the highest serials. It is
 * kept as JSON that has been checked against schemas/state.schema.json's rules, so that whatever a
 * later version adds passes through. Nothing here touches a file or reads a clock.
 */
#pragma once

#include "manifest/manifest.h"

#define STATE_VERSION       1
#define STATE_SIZE_MAX      (32 * MIB)
#define STATE_VALUES_MAX    1000000
#define STATE_DEPTH_MAX     32
#define STATE_HISTORY_MAX   16   /* revisions besides the applied one */
#define STATE_ROLLBACKS_MAX 256  /* on record; the oldest go first */
#define STATE_RESOURCES_MAX 1024 /* of each kind in a revision */

enum resource_kind {
    RESOURCE_CLUSTER,
    RESOURCE_POLICY,
    RESOURCE_KINDS,
};

/* "cluster" or "policy"; and "clusters" or "policies", which are the keys in the state. */
const char *resource_kind_name(enum resource_kind kind);
const char *resource_kind_key(enum resource_kind kind);

/* `path` only labels errors. Gives a new reference. */
int state_parse(const char *path, const void *data, size_t size, json_t **ret);

/* Revision 0, which holds nothing. Takes `stamp`, as below. NULL when out of memory. */
json_t *state_new(json_t *stamp);

/* These lend what they return. */
json_t *state_applied(const json_t *state);
json_t *state_history(const json_t *state); /* an array, newest first */

/* An object from names to entries. */
json_t *revision_entries(const json_t *revision, enum resource_kind kind);
uint64_t revision_number(const json_t *revision);

/* -ESTALE if a higher serial was ever applied under that name. */
int state_check_serial(const json_t *state, enum resource_kind kind, const char *name,
                       uint64_t serial);

/*
 * The next two make the following state, and leave this one as it is. `stamp`, which they take,
 * has "action", "time" and "uid", and may have "source".
 */

/* `revision` has "clusters" and "policies". Returns 0 and no state if they are those applied. */
int state_advance(const json_t *state, const json_t *revision, json_t *stamp, json_t **ret);

/* `target` is one of its history. */
int state_roll_back(const json_t *state, const json_t *target, json_t *stamp, json_t **ret);

/* The revision with that number; or with NULL, the one that the applied one had replaced. */
int state_find_target(const json_t *state, const uint64_t *number, json_t **ret);
