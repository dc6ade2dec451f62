/*
 * What this machine gives us to run members with, found out once at the start. clusterd runs
 * without any of it, and `clusterctl doctor` says what is then lost.
 */
#pragma once

#include "supervisor/cgroup.h"
#include "supervisor/faults.h"
#include "supervisor/orphans.h"
#include "supervisor/output.h"

struct machine {
    struct cgroups cgroups;
    struct orphans orphans; /* if there are no cgroups */
    struct faults faults;
    struct output output;
};

/* machine_deinit() is needed also after a failure, and comes after the last process is reaped. */
int machine_init(struct machine *machine, struct reactor *reactor, const struct runtime *runtime);
void machine_deinit(struct machine *machine);
