/*
 * The registry's part in putting a cluster under another manifest; api/amend.c has the order of the
 * steps. Only the first can fail, and it changes nothing that anybody could see.
 */
#pragma once

#include "manifest/diff.h"
#include "registry/revoke.h"

/* What becomes of a role of the new manifest. */
struct casting {
    struct role *role;
    enum change change; /* CHANGE_ADD also if it changes between being spawned and joining */
    uint32_t n_staying; /* its first seats, which the old manifest has too */
    bool was_fallback;
    bool loses_stand_in; /* it was the trigger of a `degraded_boot` that changes */
    uid_t principal_uid;
};

struct amendment {
    struct cluster *cluster;
    struct charter *charter; /* the new one until amendment_switch(), and then the old */
    const struct manifest_diff *diff;

    struct casting *cast;  /* by the new manifest's members */
    struct route **routes; /* by its channels */
    uint32_t *ranks;       /* by the old one's members; see struct remains */
    struct revoke **revokes;
    size_t n_revokes;
};

/* Needs the first three fields, and owns the charter. Deinit is needed also after a failure. */
int amendment_prepare(struct amendment *amendment);
void amendment_deinit(struct amendment *amendment);

/* Closes the channels that are to be opened again. That holds under either manifest. */
void amendment_close_outdated(struct amendment *amendment);

/* Changes memory alone. The cluster's entries must have been struck, as they go by places. */
void amendment_switch(struct amendment *amendment);

/* Takes back what the manifest no longer gives, and grants what it newly does. */
void amendment_carry_out(struct amendment *amendment);
