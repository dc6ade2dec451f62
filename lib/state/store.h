/*
 * A state folder:
 *
 *   state.json     the state; replacing this file is what applies a revision
 *   catalog/       the files that it refers to; see catalog.h
 *   lock           held by whoever changes anything; readers need none
 *   recovery.json  the state that a change is heading for, while that is under way or cut short
 *   spare.json     the last such state that was reached, in case state.json is lost
 */
#pragma once

#include <sys/types.h>

#include "state/catalog.h"
#include "state/state.h"

#define STORE_STATE    "state.json"
#define STORE_LOCK     "lock"
#define STORE_RECOVERY "recovery.json"
#define STORE_SPARE    "spare.json"

struct store {
    char *path; /* absolute; without links if the folder exists */
    char *catalog;
    json_t *state;                    /* as last read, or NULL */
    char digest[CATALOG_DIGEST_SIZE]; /* of the bytes that it was read from; or empty */

    /* Once it is locked. */
    bool locked;
    int folder;
    int lock;
    uid_t owner;
    gid_t group;
};

/* Reading, in store.c. */

/* Reads nothing yet. store_deinit(), which is also for CLEANUP(), is needed after a failure too. */
int store_init(struct store *store, const char *path);
void store_deinit(struct store *store);

/* Reads the state, or reads it again. Returns whether it differs from before. */
int store_read(struct store *store);

/* The bytes of one of the folder's files, for the caller to free. */
int store_read_file(const struct store *store, const char *name, char **ret, size_t *ret_size);

/* Refuses if a change was cut short. One that is under way is no error. */
int store_check_settled(const struct store *store);

/* Changing, in change.c. Root acts as the folder's owner, who can thus read all that is written. */

/* Makes the folder if it is missing. Without `wait`, -EWOULDBLOCK if another has the lock. */
int store_lock(struct store *store, bool wait);
void store_unlock(struct store *store);

/* Bits of what store_recover() returns. */
enum recovery {
    RECOVERY_FINISHED = 1 << 0,  /* a change that had replaced the state */
    RECOVERY_DISCARDED = 1 << 1, /* one that had not */
    RECOVERY_RESTORED = 1 << 2,  /* the state, from its spare copy */
};

/*
 * Reads the state and tidies up after a change that was cut short. A missing state is restored,
 * and with `repair` a damaged one too. If there never was one, `state` stays NULL.
 */
int store_recover(struct store *store, bool repair);

/* A change: begin, put the files that `next` needs, and then commit or abandon. */
int store_begin(struct store *store, const json_t *next);
int store_put(struct store *store, const struct catalog_item *item, int fd);

/* Ends the change in any case. -ESTALE if the state is no longer the one that was read. */
int store_commit(struct store *store);

/* Keeps the text of `error`, and returns that. */
int store_abandon(struct store *store, int error);

/* Outside a change: collects the catalog's garbage, and renews the spare copy if it differs. */
int store_tidy(struct store *store);

/* Returns the folder as O_PATH, unless another user's symbolic link would steer root elsewhere. */
int store_reach(const char *path);
