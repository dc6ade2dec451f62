/* What a process's failure comes to as a pattern, and its entry in the durable log. */
#pragma once

#include "restart/tombstone.h"
#include "supervisor/run.h"

/* Changes when the program does. To be taken at the start: the file may be replaced meanwhile. */
uint64_t tombstone_code_version(const struct program *program);

/* Enters a run that failed in the index and in the log, and returns its pattern. */
struct pattern tombstone_raise(struct tombstones *index, const struct run *run,
                               const struct crash *crash, uint64_t now_ns);
