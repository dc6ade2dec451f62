/*
 * Brings the clusters in line with a revision. It goes by how things stand, so it can begin at any
 * time: after a predecessor's clusters were adopted, or half way through another rollout.
 */
#pragma once

#include "api/api.h"
#include "state/revision.h"

struct rollout {
    struct api *api;
    struct list steps; /* one for each name that is or was applied */
    struct alarm review;
    struct waiter news;  /* on the audit trail */
    struct list waiters; /* woken with the rollout, once every step is done */
};

void rollout_init(struct rollout *rollout, struct api *api);
void rollout_deinit(struct rollout *rollout);

/* Replaces any under way, and does at once what needs no waiting. The revision need not last. */
int rollout_begin(struct rollout *rollout, const struct revision *revision);

/* The error of the first step that has failed so far, or 0. */
int rollout_check(const struct rollout *rollout);

/* An array of {"name", "outcome", "state", "reason", "error"}. NULL when out of memory. */
json_t *rollout_to_json(const struct rollout *rollout);
