/*
 * Whether a process comes from one that is supervised. Its ancestors do not always say: an orphan
 * passes to init where there are cgroups, and an adopted process does not descend from us.
 */
#pragma once

#include "supervisor/supervisor.h"

/*
 * Returns the supervised process that is among `pids`, which are a process and its ancestors, or
 * whose cgroup the first of them is in; otherwise 0. Its membership may have ended.
 */
pid_t kin_find_origin(const struct supervisor *supervisor, const pid_t *pids, size_t n_pids);
