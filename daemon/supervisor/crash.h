/*
 * What became of a process that ended unplanned, for whoever has to mend it. A record says where
 * in which file, never at which address, and holds none of the process's data.
 */
#pragma once

#include "supervisor/spawn.h"

enum crash_kind {
    CRASH_NONE, /* it exited with status 0 */
    CRASH_EXIT,
    CRASH_ABORT,
    CRASH_PAGE_FAULT,
    CRASH_GENERAL_PROTECTION,
    CRASH_STACK_OVERFLOW,
    CRASH_ILLEGAL_INSTRUCTION,
    CRASH_ARITHMETIC,
    CRASH_KILLED,
    CRASH_OOM,
    CRASH_WATCHDOG,
    CRASH_PLEDGE_VIOLATION,
    CRASH_UNKNOWN,
    CRASH_KIND_COUNT,
};

struct crash {
    enum crash_kind kind;
    char object[PATH_MAX]; /* the file whose code was running; empty if that is not known */
    bool has_offset;
    uint64_t offset; /* in that file, as addr2line takes it */
};

/* As `clusterctl crashes` spells it. */
const char *crash_kind_name(enum crash_kind kind);

/*
 * Classifies the end of the seat's latest process and, unless that is CRASH_NONE, records it. Call
 * it after process_reap() and once the member's channels are closed, but not for a planned stop.
 * `verdict` is the kind if we killed it and the signal would mislead, and otherwise CRASH_NONE.
 */
void crash_record(const struct seat *seat, const struct process *process, enum crash_kind verdict,
                  struct crash *ret);
