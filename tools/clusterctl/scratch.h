/* A clusterd of our own in a temporary folder, which ends when we do. */
#pragma once

#include <limits.h>
#include <sys/types.h>

struct scratch {
    char *folder; /* its runtime folder, and its trust folder too */
    pid_t pid;    /* 0 unless it runs */
    int messages; /* its stderr, from after it became ready; valid once there is a folder */
};

/* Returns once it is ready, with CLUSTER_RUNTIME_DIR pointing to it. */
int scratch_start(struct scratch *scratch);

/* Has it stop its members and exit. `messages` ends when it has. */
void scratch_stop(const struct scratch *scratch);

/* Stops it, waits, and removes the folder. Needed also after a failure, and for CLEANUP(). */
void scratch_deinit(struct scratch *scratch);
