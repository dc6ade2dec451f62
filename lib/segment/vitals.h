/*
 * The page that a spawned member writes and clusterd reads: its signs of life, and what it was last
 * doing. Any value is possible in any word, so the daemon takes them as hints.
 */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

enum vitals_operation {
    VITALS_NOTHING,
    VITALS_SERVE,
    VITALS_CALL,
};

/* Its layout is part of the control protocol, and changes with that version. */
struct vitals {
    _Atomic uint64_t beats; /* changed by each kick of the watchdog */
    _Atomic uint64_t operation;
    _Atomic uint64_t method;
};

_Static_assert(offsetof(struct vitals, operation) == 8 && offsetof(struct vitals, method) == 16,
               "members and daemons of different builds share this page");

/* `vitals` may be NULL. Relaxed: these words are read only once the process is dead. */
static inline void vitals_note(struct vitals *vitals, enum vitals_operation operation,
                               uint64_t method) {
    if (!vitals)
        return;

    atomic_store_explicit(&vitals->operation, operation, memory_order_relaxed);
    atomic_store_explicit(&vitals->method, method, memory_order_relaxed);
}
