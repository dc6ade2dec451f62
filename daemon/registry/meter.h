/*
 * Totals of calls and bytes, for each seat and each route. Members count in their segments, and we
 * look only when somebody asks and when a channel ends, so metering causes no wakeups. What they
 * wrote may be anything: a total takes only the steps that a real channel could have made.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct channel;
struct cluster;

/* Of a seat, from its own point of view; of a route or a channel, from its host's. */
enum direction {
    DIRECTION_OUT,
    DIRECTION_IN,
    DIRECTION_COUNT,
};

/* As a total, neither ever falls, nor passes INT64_MAX. */
struct flow {
    uint64_t calls;
    uint64_t bytes;
};

/* A seat's or a route's. All zeros is a fresh one. */
struct tally {
    struct flow total[DIRECTION_COUNT];
    struct flow ended[DIRECTION_COUNT]; /* the part of that from channels that are gone */
    uint32_t queued[DIRECTION_COUNT];   /* messages, at the last meter_refresh() */
};

/* A channel's. All zeros is one of which nothing is known. */
struct meter {
    struct flow seen[DIRECTION_COUNT]; /* in the segment, last time */
    struct flow believed[DIRECTION_COUNT];
    uint64_t seen_ns;
    bool finished;
};

/* For a channel whose segment was made just now. */
void meter_start(struct channel *channel);

/* Takes the last reading, before the segment is scrubbed. Harmless the second time. */
void meter_finish(struct channel *channel);

/* Brings all of the cluster's tallies up to date. */
void meter_refresh(struct cluster *cluster);
