/* A next revision, wherever it comes from, and the one way in which it is committed. */
#pragma once

#include "workspace.h"

#define IF_REVISION_OPTION \
    { "if-revision", "N", "Refuse unless this is the applied revision" }

struct proposal {
    struct workspace workspace;
    struct revision revision;
    json_t *next; /* the state; NULL if nothing changes */
    json_t *plan;
};

/* Also for CLEANUP(). */
void proposal_deinit(struct proposal *proposal);

/* Fills in `plan`, from `revision` and `next`. */
int proposal_plan(struct proposal *proposal);

/* Fills in `next` and `plan`, from `revision`. Takes the stamp. */
int proposal_advance(struct proposal *proposal, json_t *stamp);

/* A whole command: locks, has `make` fill in the proposal, commits it, and tells the daemon. */
int proposal_carry_out(const struct invocation *invocation, enum workspace_mode mode,
                       int (*make)(struct proposal *proposal));
