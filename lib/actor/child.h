/*
 * What a supervisor knows of a child, be it an actor or another supervisor. The scheduler's lock
 * protects all of it.
 *
 *   DOWN ──▶ STARTING ──▶ UP ──▶ STOPPING ──▶ DOWN, QUARANTINED or ENDED
 *               └───────────────────▲
 */
#pragma once

#include "actor/scheduler.h"

enum phase {
    PHASE_ENDED, /* for good */
    PHASE_DOWN,  /* waiting for its parent to start it */
    PHASE_STARTING,
    PHASE_UP,
    PHASE_STOPPING,
    PHASE_QUARANTINED,
    PHASE_COUNT,
};

/* Why an incarnation ends. */
struct ending {
    cluster_stop_reason reason;
    int error;
    uint64_t message_type;
    uint64_t input_digest;
};

struct child {
    uint8_t phase;
    uint8_t policy;
    bool is_supervisor;
    bool leaving; /* it is not to start again */
    bool swept;   /* it stops for another's sake, and is to start again */
    cluster_supervisor *parent;
    struct list sibling;
    struct list agenda; /* in its parent's to_stop or to_start; or in the free slots */
    uint64_t position;  /* grows in the order that children are added */
    uint64_t restarts;
    struct ending ending; /* the present or latest one */
};

static inline bool reason_is_valid(int reason) {
    return reason >= CLUSTER_STOP_NORMAL && reason <= CLUSTER_STOP_STORE_FAILED;
}

static inline bool reason_is_failure(cluster_stop_reason reason) {
    return reason > CLUSTER_STOP_SHUTDOWN;
}

/* What an ask gets whose actor ends first. */
static inline int reason_to_error(cluster_stop_reason reason) {
    return reason_is_failure(reason) ? -ECONNRESET : -ESHUTDOWN;
}

static inline bool child_is_running(const struct child *child) {
    return child->phase == PHASE_STARTING || child->phase == PHASE_UP;
}

/* Makes it the last child of `parent`, to be started in its turn. */
void child_add(struct child *child, cluster_supervisor *parent, cluster_restart_policy policy);

void child_set_phase(struct child *child, enum phase phase);

/* Begins its end. If that has begun, a failure takes the place of an orderly reason. */
void child_stop(struct child *child, struct ending ending);

/* The same, for good, and in any phase. */
void child_dismiss(struct child *child, cluster_stop_reason reason);

/* Reports that its end is complete, and has its parent decide what follows. */
void child_stopped(struct child *child);

/* Lines up a child that is not running to be started. */
void child_start_later(struct child *child);
