/*
 * A process that an earlier daemon started is not our child. We can neither wait for its status nor
 * inherit its orphans, so both are found out in other ways.
 */
#pragma once

#include "supervisor/spawn.h"

/* For one that has exited: fills in `end` and `fault`. An end that is not known stays all zeros. */
void foster_read_end(struct process *process);

void foster_signal_group(const struct process *process, int signal);

/* Kills what is left of its descendants, where it has no cgroup. */
void foster_sweep(const struct process *process);
