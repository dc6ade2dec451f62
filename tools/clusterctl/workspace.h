/* What the commands about a state folder share: finding it, locking it, and telling its daemon. */
#pragma once

#include "command.h"
#include "state/revision.h"

/* clang-format off */
#define TRUST_DIR_OPTION {"trust-dir", "DIR", "The trusted keys; by default the same as clusterd's"}
#define WORKSPACE_OPTIONS \
    {"state-dir", "DIR", "By default /var/lib/cluster, or ~/.local/state/cluster"}, \
    TRUST_DIR_OPTION
/* clang-format on */

struct workspace {
    const struct invocation *invocation;
    struct store store;
    char trust_dir[PATH_MAX];
    bool created; /* the state, by this command */
};

/* Touches nothing. workspace_deinit(), which is also for CLEANUP(), is needed in any case. */
int workspace_init(struct workspace *workspace, const struct invocation *invocation);
void workspace_deinit(struct workspace *workspace);

/* Reads the state with no lock. One that is missing reads as empty. */
int workspace_peek(struct workspace *workspace);

enum workspace_mode {
    WORKSPACE_CREATE, /* makes the folder if it is missing; the others refuse then */
    WORKSPACE_USE,
    WORKSPACE_REPAIR, /* restores a damaged state */
};

/* Waits for the lock and recovers, as store_recover(). A state is made if there never was one. */
int workspace_lock(struct workspace *workspace, enum workspace_mode mode);

/* Says who makes a revision, and when. `source` may be NULL. NULL when out of memory. */
json_t *workspace_stamp(const char *action, const char *source);

/* During a change: fails if a daemon serves this folder and could not serve the next state. */
int workspace_rehearse(const struct workspace *workspace);

/*
 * Unlocks, has the folder's daemon serve what is applied, and waits for that. Then prints the
 * report: as JSON with "daemon" added, or with `print`. Fails if not all of it is in effect.
 */
int workspace_conclude(struct workspace *workspace, json_t *report,
                       void (*print)(const json_t *report));
