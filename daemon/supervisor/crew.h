/*
 * The units of one cluster. A crew outlives its cluster's listing until its last process is gone,
 * and the next generation's waits for that, so the two never compete for a port or a file.
 */
#pragma once

#include "supervisor/supervisor.h"
#include "supervisor/unit.h"

struct crew {
    struct supervisor *supervisor;
    struct list node;
    struct cluster *cluster;

    struct recipe **recipes; /* by role; NULL for one that joins from outside */
    struct unit *units;      /* in the manifest's order */
    size_t n_units;
    size_t n_processes;

    bool held; /* it would have started, but for an earlier generation's processes */
    bool retired;
    struct alarm review;
};

int crew_new(struct supervisor *supervisor, struct cluster *cluster);
void crew_free(struct crew *crew);

void crew_start(struct crew *crew);
void crew_retire(struct crew *crew);

/* For its units. */
void crew_process_started(struct crew *crew);
void crew_process_ended(struct crew *crew);
