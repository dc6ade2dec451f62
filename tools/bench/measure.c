#include "measure.h"

#include <ftw.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/macros.h"

static volatile sig_atomic_t interrupted;

static void on_interrupt(int signal) {
    interrupted = true;
}

static bool has_failed(const struct entrant *entrant) {
    return complain("%s failed in %s", entrant->contender->impl, entrant->c->name);
}

static bool start(struct entrant *entrant, const char *folder) {
    while (entrant->n_workers < (entrant->c->crowded ? 2 : 1)) {
        struct worker *worker = &entrant->workers[entrant->n_workers++];

        if (!worker_start(worker, entrant->c, entrant->contender, folder))
            return has_failed(entrant);
        if (worker->skipped[0])
            entrant->skipped = worker->skipped;
    }
    return true;
}

static bool collect(struct entrant *entrant, const struct worker *worker) {
    size_t count;

    double *samples =
        reallocarray(entrant->samples, entrant->n_samples + SAMPLES_PER_TURN_MAX, sizeof(*samples));
    if (!samples)
        return complain("out of memory");

    entrant->samples = samples;
    if (!worker_end_turn(worker, samples + entrant->n_samples, &count) || count == 0)
        return has_failed(entrant);

    entrant->n_samples += count;
    return true;
}

static bool take_turn(struct entrant *entrant) {
    bool ok = true;

    for (size_t i = 0; i < entrant->n_workers; i++)
        ok = ok && (worker_begin_turn(&entrant->workers[i]) || has_failed(entrant));
    for (size_t i = 0; i < entrant->n_workers; i++)
        ok = ok && collect(entrant, &entrant->workers[i]);
    return ok;
}

/* A slow case's few turns are spread over all the rounds. */
static bool has_turn(const struct entrant *entrant, size_t round, size_t rounds) {
    size_t turns = min_u64(entrant->c->turns ?: rounds, rounds);

    return !entrant->skipped && (round + 1) * turns / rounds > round * turns / rounds;
}

static int compare(const void *a, const void *b) {
    double left = *(const double *)a;
    double right = *(const double *)b;

    return (left > right) - (left < right);
}

static void finish(struct entrant *entrant) {
    size_t count = entrant->n_samples;

    for (size_t i = 0; i < entrant->n_workers; i++)
        worker_end(&entrant->workers[i]);

    if (count > 0) {
        qsort(entrant->samples, count, sizeof(*entrant->samples), compare);
        entrant->median = entrant->samples[count / 2];
        entrant->p99 = entrant->samples[count - 1 - count / 100];
    }
    free(TAKE(entrant->samples));
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk) {
    return remove(path);
}

bool measure(struct entrant entrants[], size_t count, size_t rounds) {
    char folder[PATH_MAX];
    bool ok = true;

    snprintf(folder, sizeof(folder), "%s/cluster-bench.XXXXXX", getenv("TMPDIR") ?: "/tmp");
    if (!mkdtemp(folder))
        return complain("cannot make %s: %m; set TMPDIR to a folder that you may write", folder);

    signal(SIGINT, on_interrupt);
    for (size_t i = 0; i < count; i++)
        ok = ok && !interrupted && start(&entrants[i], folder);
    for (size_t round = 0; round < rounds; round++) {
        for (size_t i = 0; i < count; i++)
            ok = ok && !interrupted &&
                 (!has_turn(&entrants[i], round, rounds) || take_turn(&entrants[i]));
    }
    for (size_t i = 0; i < count; i++)
        finish(&entrants[i]);

    nftw(folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
    return ok;
}
