/* The life of the processes in one seat: starting, noticing an end, restarting, stopping. */
#pragma once

#include "registry/member.h"
#include "restart/restart.h"
#include "supervisor/spawn.h"

enum unit_state {
    UNIT_STOPPED,
    UNIT_STARTING, /* it has a process, which has not joined yet */
    UNIT_RUNNING,
    UNIT_STOPPING,
    UNIT_BACKOFF,
    UNIT_FAILED,
    UNIT_STATE_COUNT,
};

enum unit_event {
    UNIT_START, /* from outside: at first, or after a reset */
    UNIT_STOP,
    UNIT_JOINED,
    UNIT_ENDED, /* its process has been reaped, or there never was one */
    UNIT_ALARM,
    UNIT_EVENT_COUNT,
};

/* How the latest process ended. */
struct ending {
    bool failed;
    char text[ERROR_TEXT_MAX / 2]; /* follows the role's name in a sentence */
};

struct unit {
    struct crew *crew;
    struct seat *seat;
    struct recipe *recipe;

    enum unit_state state;
    struct alarm alarm;
    struct restart restart;
    uint64_t restarts;
    struct ending ending;

    /* While there is a process. */
    struct process process;
    struct member *member;
    struct source death;
    struct source report;
    int next_signal;  /* in UNIT_STOPPING */
    bool start_again; /* likewise */
};

/* unit_deinit() is needed also after a failure. It kills what still runs. */
int unit_init(struct unit *unit, struct crew *crew, struct seat *seat, struct recipe *recipe);
void unit_deinit(struct unit *unit);

/* Any event is safe in any state. */
void unit_dispatch(struct unit *unit, enum unit_event event);

/* The word for its state in `clusterctl status`. */
const char *unit_lifecycle(const struct unit *unit);
