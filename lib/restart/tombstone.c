/* The index is so small that searching all of it beats keeping any order. */
#include "restart/tombstone.h"

#include <stdbool.h>

#include "base/macros.h"

static bool are_alike(const struct pattern *a, const struct pattern *b) {
    return a->subject == b->subject && a->reason == b->reason &&
           a->code_version == b->code_version && a->input_digest == b->input_digest;
}

void tombstones_add(struct tombstones *index, const struct pattern *pattern, uint64_t now_ns) {
    index->ring[index->n_added++ % TOMBSTONES_MAX] = (struct tombstone){*pattern, now_ns};
}

uint32_t tombstones_count(const struct tombstones *index, const struct pattern *pattern,
                          uint64_t window_ns, uint64_t now_ns) {
    uint32_t count = 0;

    for (size_t i = 0; i < min_u64(index->n_added, TOMBSTONES_MAX); i++)
        count += now_ns - index->ring[i].time_ns < window_ns &&
                 are_alike(&index->ring[i].pattern, pattern);
    return count;
}

void tombstones_clear(struct tombstones *index) {
    index->n_added = 0;
}
