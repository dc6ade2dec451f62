/*
 * The life of the processes in one seat, as a table of states and events. A unit knows only what
 * it wants. It starts and stops when its crew says that its turn has come.
 */
#pragma once

#include "restart/restart.h"
#include "supervisor/run.h"
#include "supervisor/standby.h"

enum unit_state {
    /* Without a process. */
    UNIT_IDLE,    /* it has finished, was dismissed, or is a fallback that nobody needs */
    UNIT_STOPPED, /* by an operator, who may start it again, so the cluster waits for that */
    UNIT_FAILED,
    UNIT_QUARANTINED,
    UNIT_BACKOFF,
    UNIT_WAITING, /* for its turn to start */

    /* With one. */
    UNIT_STARTING, /* not yet ready */
    UNIT_RUNNING,
    UNIT_DYING,   /* killed for a fault of its own */
    UNIT_LEAVING, /* waits for its turn to stop */
    UNIT_STOPPING,
    UNIT_STATE_COUNT,
};

enum unit_event {
    /* What others want of it. */
    UNIT_START,
    UNIT_STOP,
    UNIT_RESTART,
    UNIT_DISMISS,
    UNIT_RESET,
    UNIT_GIVE_UP, /* the boot has waited long enough */

    /* From its crew. */
    UNIT_MAY_START,
    UNIT_MAY_STOP,

    /* From its run, and its own alarm. */
    UNIT_READY,
    UNIT_HUNG,
    UNIT_DESERTED,
    UNIT_ENDED,
    UNIT_ALARM,
    UNIT_EVENT_COUNT,
};

/* Why a unit has failed for good. */
enum failure {
    FAILURE_NONE,
    FAILURE_POLICY,
    FAILURE_BUDGET,
    FAILURE_CLUSTER_BUDGET,
    FAILURE_QUARANTINE,
    FAILURE_PLEDGE,
    FAILURE_PROGRAM,
    FAILURE_BOOT,
};

struct unit {
    struct post *post;
    struct entry entry;
    struct run run;
    struct standby standby;
    struct alarm alarm;

    enum unit_state state;
    enum unit_state afterwards; /* in UNIT_LEAVING and UNIT_STOPPING */
    int next_signal;            /* in UNIT_STOPPING */
    bool swept;                 /* it restarts with a group, all of which stops first */

    struct restart restart;
    enum restart_end end; /* of the latest run */
    enum failure failure;
    bool is_restart; /* the next start is one that supervision caused */
    uint64_t restarts;
};

/* unit_deinit() is needed also after a failure. It kills what still runs. */
int unit_init(struct unit *unit, struct post *post, struct seat *seat);
void unit_deinit(struct unit *unit);

/* Any event is safe in any state. */
void unit_dispatch(struct unit *unit, enum unit_event event);

/* The word for its state in `clusterctl status`. */
const char *unit_lifecycle(const struct unit *unit);

/* Whether it will be started with nobody asking, or has been and is not ready yet. */
bool unit_is_coming(const struct unit *unit);

static inline bool unit_is_leaving(const struct unit *unit) {
    return unit->state == UNIT_LEAVING || unit->state == UNIT_STOPPING;
}

static inline bool unit_has_failed(const struct unit *unit) {
    return unit->state == UNIT_FAILED || unit->state == UNIT_QUARANTINED;
}

/* Whether its seat will stay empty. */
static inline bool unit_is_over(const struct unit *unit) {
    return unit->state == UNIT_IDLE || unit_has_failed(unit);
}
