/* A heap of deadlines. Room is reserved ahead, so that starting a timer can't fail. */
#pragma once

#include <cluster/common.h>

struct timer {
    uint64_t deadline_ns;
    size_t place; /* in the heap, counting from 1; 0 while it is stopped */
    void (*fire)(struct timer *timer);
};

struct timers {
    struct timer **heap;
    size_t count;
    size_t reserved;
    size_t capacity;
};

/* Makes room for `count` more timers, for as long as the heap lasts. */
int timers_reserve(struct timers *timers, size_t count);
void timers_deinit(struct timers *timers);

/* Starts or moves a timer. CLUSTER_FOREVER stops it. */
void timers_set(struct timers *timers, struct timer *timer, uint64_t deadline_ns);

uint64_t timers_next_ns(const struct timers *timers);

/* Stops and fires each timer that is due. */
void timers_expire(struct timers *timers, uint64_t now_ns);
