/* Runs contenders in turn, round after round, so that the machine's moods hit all alike. */
#pragma once

#include "worker.h"

struct entrant {
    const struct bench_case *c;
    const struct contender *contender;

    struct worker workers[2];
    size_t n_workers;
    double *samples;
    size_t n_samples;

    const char *skipped; /* why, or NULL if the figures below stand */
    double median;
    double p99;
};

/* Takes entrants with only their first two fields set. */
bool measure(struct entrant entrants[], size_t count, size_t rounds);
