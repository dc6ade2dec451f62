/*
 * A unit's next process, started early. It is no member yet and has no rights: it waits in its
 * join, on a socket that we do not read until it takes the place of the one before it.
 */
#pragma once

#include "journal/journal.h"
#include "journal/salvage.h"
#include "supervisor/notifier.h"
#include "supervisor/spawn.h"

struct unit;

struct standby {
    struct entry entry;
    struct process process;
    int line; /* our end of its socket; -1 unless it can be promoted */
    struct notifier notifier;
    uint64_t code_version;

    struct source death;
    struct alarm alarm; /* for its start, or for another try at reaping it */
    uint64_t delay_ns;  /* from its unit's being ready until that start */
    uint32_t n_lost;    /* that have ended by themselves during this run of the unit */
};

void standby_init(struct unit *unit);

/* Kills what still runs. */
void standby_deinit(struct unit *unit);

/* In the journal, if it has a process. */
void standby_note(struct unit *unit);

/* Starts or kills it, as the unit's state calls for. */
void standby_review(struct unit *unit);

/* Kills it, so that the unit's next start is a fresh one. */
void standby_dismiss(struct unit *unit);

bool standby_is_waiting(const struct standby *standby);

/* Once a run has taken its process, its line and its notifier. */
void standby_promoted(struct standby *standby);

/* Takes over an earlier daemon's, for the next review to kill: its line went with that daemon. */
int standby_restore(struct unit *unit, const struct run_fact *saved, struct salvage *salvage);
