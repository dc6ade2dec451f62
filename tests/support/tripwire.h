/*
 * One fault, set to strike one process at one step. It lies in a file that the test, the tracer and
 * the victim all map. The product knows nothing of it: system calls are caught by ptrace, and the
 * rest by code that is linked into test copies of the programs.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define TRIPWIRE_VARIABLE "TEST_TRIPWIRE"

enum fault {
    KILL_AT_SYSCALL, /* before one that others could notice */
    KILL_AT_STORE,   /* before a store to a segment */
    FAIL_SYSCALL,    /* with the error that it gives when something has run out */
    FAIL_ALLOCATION,
};

enum tripwire_state {
    TRIPWIRE_IDLE,
    TRIPWIRE_ARMED,
    TRIPWIRE_TRIPPED,
};

struct tripwire {
    _Atomic enum tripwire_state state;
    enum fault fault;
    uint64_t point; /* the step at which it strikes, from 0 */
    char only[16];  /* unless it is empty, no other system call is a step */
    _Atomic uint64_t steps;
    _Atomic pid_t victim; /* if 0, the next rigged program to start takes the part */
    atomic_bool traced;
    char place[256]; /* where it struck */

    /* A victim that ends by itself may leave its word. */
    atomic_bool finished;
    int error;
    char text[512];
    char leak[128];
};

static inline bool fault_kills(enum fault fault) {
    return fault == KILL_AT_SYSCALL || fault == KILL_AT_STORE;
}

static inline bool fault_needs_tracer(enum fault fault) {
    return fault == KILL_AT_SYSCALL || fault == FAIL_SYSCALL;
}

static inline bool tripwire_leave_armed(struct tripwire *wire, enum tripwire_state next) {
    return atomic_compare_exchange_strong(&wire->state, &(enum tripwire_state){TRIPWIRE_ARMED},
                                          next);
}

/* Counts a step. True if the fault is to strike now, which it does only once. */
static inline bool tripwire_step(struct tripwire *wire) {
    return wire->state == TRIPWIRE_ARMED && wire->steps++ == wire->point &&
           tripwire_leave_armed(wire, TRIPWIRE_TRIPPED);
}
