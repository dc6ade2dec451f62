/* Monotonic time in nanoseconds. Nothing waits on the wall clock, so its jumps have no effect. */
#pragma once

#include <limits.h>
#include <time.h>

#include <cluster/common.h>

static inline uint64_t clock_read_ns(clockid_t clock) {
    struct timespec now;

    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * CLUSTER_SEC + (uint64_t)now.tv_nsec;
}

static inline uint64_t clock_now_ns(void) {
    return clock_read_ns(CLOCK_MONOTONIC);
}

/* Adds without wrapping, so that CLUSTER_FOREVER stays forever. */
static inline uint64_t clock_add(uint64_t time_ns, uint64_t span_ns) {
    return span_ns > CLUSTER_FOREVER - time_ns ? CLUSTER_FOREVER : time_ns + span_ns;
}

static inline uint64_t clock_deadline(uint64_t timeout_ns) {
    return clock_add(clock_now_ns(), timeout_ns);
}

static inline struct timespec clock_timespec(uint64_t ns) {
    return (struct timespec){(time_t)(ns / CLUSTER_SEC), (long)(ns % CLUSTER_SEC)};
}

/* The timeout for poll() that ends at a deadline, and never before it. */
static inline int clock_poll_timeout(uint64_t deadline_ns) {
    if (deadline_ns == CLUSTER_FOREVER)
        return -1;

    uint64_t now = clock_now_ns();
    if (deadline_ns <= now)
        return 0;

    uint64_t ms = (deadline_ns - now - 1) / CLUSTER_MSEC + 1;
    return ms > INT_MAX ? INT_MAX : (int)ms;
}
