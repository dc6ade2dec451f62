/* What follows when a process ends unasked: lib/restart's decision, and the words for it. */
#pragma once

#include "supervisor/unit.h"

struct verdict {
    enum unit_state state;
    enum failure failure;
    uint64_t delay_ns; /* for UNIT_BACKOFF */
};

/* Sorts the end of the unit's run, and raises a tombstone if it failed. */
enum restart_end verdict_classify(struct unit *unit, const struct crash *crash, uint64_t now_ns);

/* Charges the budgets if it is to restart. */
struct verdict verdict_reach(struct unit *unit, uint64_t now_ns);

/* These emit events, once the unit is in its new state. */
void verdict_announce_end(const struct unit *unit);
void verdict_announce_failure(const struct unit *unit);

/* The word for why a unit has failed for good. */
const char *verdict_cause(const struct unit *unit);

/* A sentence about such a unit, with the remedy. Returns `text`. */
const char *verdict_explain(const struct unit *unit, char text[ERROR_TEXT_MAX]);
