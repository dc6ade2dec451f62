/* The process that one contender runs in, as the benchmark's main process sees it. */
#pragma once

#include <sys/types.h>

#include "bench.h"

struct worker {
    pid_t pid;
    int socket;
    char skipped[200]; /* why its contender can't run, or "" */
};

/* Opens the contender in a new process with a folder below `folder`. worker_end() in any case. */
bool worker_start(struct worker *worker, const struct bench_case *c,
                  const struct contender *contender, const char *folder);

bool worker_begin_turn(const struct worker *worker);

/* `samples` has room for SAMPLES_PER_TURN_MAX. */
bool worker_end_turn(const struct worker *worker, double *samples, size_t *ret_count);

void worker_end(struct worker *worker);
