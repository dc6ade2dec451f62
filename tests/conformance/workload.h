/*
 * Uses a peer in every way that the API offers, at random and without ever waiting. It accepts any
 * error, and reads all that it is lent, so that a pointer out of bounds faults.
 */
#pragma once

#include "conformance/ours.h"

#define WORKLOAD_CALLS 6

struct workload_call {
    cluster_call *call;
    cluster_stream *stream;
};

struct workload {
    struct ours *ours;
    cluster_peer *peer;
    uint64_t dice;
    struct workload_call calls[WORKLOAD_CALLS];
    size_t size_max;
    uint64_t bytes_read;
};

/* It lasts until the test's teardown. Its payloads are zeros, up to size_max of them. */
struct workload *workload_new(struct ours *ours, cluster_peer *peer, size_t size_max,
                              uint64_t seed);

void workload_step(struct workload *workload);
