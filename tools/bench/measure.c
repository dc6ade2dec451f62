/* Times each round trip by itself, less the cost of reading the clock. */
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "bench.h"

/* A round starts with this share of its samples again, untimed, to wake the server. */
#define WARM_UP_DIVISOR 5

#define CLOCK_SAMPLES 100000

static uint64_t now_ns(void) {
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * CLUSTER_SEC + (uint64_t)now.tv_nsec;
}

static int compare(const void *a, const void *b) {
    uint64_t left = *(const uint64_t *)a;
    uint64_t right = *(const uint64_t *)b;

    return (left > right) - (left < right);
}

/* The best of several tries, so that a disturbance can't make everything look faster. */
static double clock_cost_ns(void) {
    uint64_t best = UINT64_MAX;

    for (int attempt = 0; attempt < 10; attempt++) {
        uint64_t start = now_ns();
        uint64_t end = start;

        for (int i = 0; i < CLOCK_SAMPLES; i++)
            end = now_ns();
        if (end - start < best)
            best = end - start;
    }
    return (double)best / CLOCK_SAMPLES;
}

static bool take_samples(const struct contender *contender, uint64_t *samples, size_t count) {
    static uint64_t sequence;
    uint64_t before = now_ns();

    for (size_t i = 0; i < count; i++) {
        sequence++;

        struct small_message request = {{sequence, ~sequence, sequence * 3}};
        struct small_message reply;
        if (!contender->exchange(&request, &reply))
            return false;
        if (memcmp(&request, &reply, sizeof(reply)) != 0)
            return complain("%s gave a wrong answer", contender->impl);

        uint64_t after = now_ns();
        samples[i] = after - before;
        before = after;
    }
    return true;
}

static bool run_round(const struct contender *contender, uint64_t *samples) {
    size_t count = contender->samples_per_round;

    bool ok = (!contender->begin_round || contender->begin_round()) &&
              take_samples(contender, samples, count / WARM_UP_DIVISOR) &&
              take_samples(contender, samples, count);
    if (contender->end_round)
        contender->end_round();
    return ok;
}

static bool run_rounds(const struct contender *const contenders[], size_t count, size_t rounds,
                       uint64_t *samples) {
    for (size_t round = 0; round < rounds; round++) {
        uint64_t *own = samples;

        for (size_t i = 0; i < count; own += rounds * contenders[i++]->samples_per_round) {
            if (!run_round(contenders[i], own + round * contenders[i]->samples_per_round))
                return false;
        }
    }
    return true;
}

static void summarise(const struct contender *const contenders[], size_t count, size_t rounds,
                      uint64_t *samples, struct result results[]) {
    double clock_ns = clock_cost_ns();

    for (size_t i = 0; i < count; i++) {
        size_t total = rounds * contenders[i]->samples_per_round;
        size_t median = total / 2;
        size_t p99 = total - total / 100;

        qsort(samples, total, sizeof(*samples), compare);
        results[i] =
            (struct result){(double)samples[median] - clock_ns, (double)samples[p99] - clock_ns};
        samples += total;
    }
}

bool measure(const struct contender *const contenders[], size_t count, size_t rounds,
             struct result results[]) {
    size_t total = 1;
    size_t opened = 0;

    for (size_t i = 0; i < count; i++)
        total += rounds * contenders[i]->samples_per_round;

    uint64_t *samples = malloc(total * sizeof(*samples));
    if (!samples)
        return complain("out of memory");

    /* Page faults would otherwise land among the samples. */
    memset(samples, 0xff, total * sizeof(*samples));

    bool ok = true;
    for (; ok && opened < count; opened++)
        ok = !contenders[opened]->open || contenders[opened]->open();
    ok = ok && run_rounds(contenders, count, rounds, samples);
    while (opened-- > 0) {
        if (contenders[opened]->close)
            contenders[opened]->close();
    }

    if (ok)
        summarise(contenders, count, rounds, samples, results);
    free(samples);
    return ok;
}
