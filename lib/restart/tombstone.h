/*
 * What is remembered of recent failures, to tell bad luck from a failure that will happen again
 * whatever we do: the same thing failing in the same way, with the same code, on the same input.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define TOMBSTONES_MAX 64

/* The caller decides what each number means. Two failures are alike if all four are equal. */
struct pattern {
    uint64_t subject;
    uint64_t reason;
    uint64_t code_version;
    uint64_t input_digest;
};

struct tombstone {
    struct pattern pattern;
    uint64_t time_ns;
};

/* The latest TOMBSTONES_MAX. All zeros is an empty index, and it holds no pointers. */
struct tombstones {
    uint64_t n_added;
    struct tombstone ring[TOMBSTONES_MAX];
};

void tombstones_add(struct tombstones *index, const struct pattern *pattern, uint64_t now_ns);

/* How many with this pattern are younger than `window_ns`. */
uint32_t tombstones_count(const struct tombstones *index, const struct pattern *pattern,
                          uint64_t window_ns, uint64_t now_ns);

void tombstones_clear(struct tombstones *index);
