/*
 * Plays a scene once to count its steps, and then again with a fault at each. Where there are more
 * than the budget, it takes an even sample, which CHAOS_SEED shifts. CHAOS_POINTS is a budget for
 * every sweep, so a large one leaves no step out; CHAOS_FROM skips those before that one.
 */
#pragma once

#include "support/test.h"
#include "support/tripwire.h"

/* Lists a test whose state is its fault. */
#define TEST_FAULT(function, kind)                                           \
    {                                                                        \
#function ", " #kind, function, NULL, test_teardown, &(enum fault) { \
            kind                                                             \
        }                                                                    \
    }

#define TEST_EVERY_FAULT(function)                                              \
    TEST_FAULT(function, KILL_AT_SYSCALL), TEST_FAULT(function, KILL_AT_STORE), \
        TEST_FAULT(function, FAIL_SYSCALL), TEST_FAULT(function, FAIL_ALLOCATION)

/* The daemon stores nothing in a segment that anybody has yet. */
#define TEST_DAEMON_FAULTS(function)                                           \
    TEST_FAULT(function, KILL_AT_SYSCALL), TEST_FAULT(function, FAIL_SYSCALL), \
        TEST_FAULT(function, FAIL_ALLOCATION)

extern struct tripwire *wire;

/* Comes first. Returns the wire's path, for a victim's environment. */
const char *sweep_prepare(void **state);

/* The scene calls sweep_arm() and then sweep_disarm(). Under ASan the budget is an eighth. */
void sweep(void (*scene)(void), uint64_t budget);

/* The same, with a fault at each use of one system call and nowhere else. */
void sweep_every(const char *call, void (*scene)(void));

/* With 0, the victim is the next rigged program to start with the wire's path. */
void sweep_arm(pid_t victim);

/* Returns whether the fault has struck. */
bool sweep_disarm(void);

/* Needs an error's text to say more than its number does. */
void assert_explained(int error, const char *text);
