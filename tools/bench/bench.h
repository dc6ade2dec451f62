/*
 * A case is a piece of work, and a contender is one way of doing it. Each contender of each case
 * runs in a worker process of its own, and the workers take turns. Between its turns a worker's
 * whole process group is stopped, so servers may spin.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum unit {
    UNIT_NS, /* reported with its 99th percentile */
    UNIT_MESSAGES_PER_SECOND,
    UNIT_BYTES_PER_SECOND,
    UNIT_BYTES,
};

enum placement {
    TWO_CORES, /* the worker on one, and its server on the other */
    ONE_CORE,
    ANY_CORE, /* wherever the kernel likes, among those two */
};

struct contender;

struct bench_case {
    const char *name;
    const char *summary;
    enum unit unit;
    enum placement placement;
    size_t size;    /* of a message, a cluster or whatever else the case scales */
    bool untouched; /* only a message's first word is written and read */
    bool crowded;   /* two workers for each contender take their turns at once */
    unsigned turns; /* at most, for a slow case; 0 for as many as there are rounds */
    const struct contender *contenders[8]; /* the others are compared with the first */
};

/* These run in the worker. All but `turn` may be NULL. On failure they complain and return false.
 */
struct contender {
    const char *impl;

    /* Why it can't run here, or NULL if it can. */
    const char *(*missing)(void);

    /* The working folder is the worker's own, and is removed afterwards. */
    bool (*open)(const struct bench_case *c);

    /* Works for some tens of milliseconds, checks what comes of it, and calls record(). */
    bool (*turn)(const struct bench_case *c);

    /* Also after `open` has failed. */
    void (*close)(void);
};

/* Every case in the order of the report, and NULL. */
extern const struct bench_case *const bench_cases[];

#define SAMPLES_PER_TURN_MAX 20000

/* Adds a sample in the case's unit. Each turn of a contender should give equally many. */
void record(double sample);

/* Prints "cluster-bench: " and a line, and returns false. */
bool complain(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* For a result from libcluster. */
bool succeeded(int r);
