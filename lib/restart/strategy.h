/* Who else restarts when one of a group does. Positions count in the order that they start. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum strategy {
    STRATEGY_ONE_FOR_ONE,
    STRATEGY_ONE_FOR_ALL,
    STRATEGY_REST_FOR_ONE,
};

/* Whether a restart at position `ended` takes the one at `other` along. */
static inline bool strategy_sweeps(enum strategy strategy, size_t ended, size_t other) {
    if (strategy == STRATEGY_ONE_FOR_ALL)
        return other != ended;
    return strategy == STRATEGY_REST_FOR_ONE && other > ended;
}
