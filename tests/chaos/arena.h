/*
 * What the chaos run acts on: a daemon on applied state, and two clusters of talkers.
 *
 *   steady  a hosts b and c, and b hosts c. Nothing ever ends a, so it shows what leaks.
 *   fickle  d hosts e and f, and has little patience in a revoke.
 *
 * c and e each have a standby.
 */
#pragma once

#include "chaos/board.h"
#include "integration/state_fixture.h"

#define ANCHOR 0

struct pairing {
    unsigned host, guest;
};

#define N_PAIRINGS 5
extern const struct pairing pairings[N_PAIRINGS];

const char *seat_role(unsigned seat);
const char *seat_cluster(unsigned seat);

/* Returns once all talk. If the test ends without arena_close(), the seed and log are printed. */
void arena_open(uint64_t seed);
void arena_close(void);

void arena_log(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Changes for the next arena_apply(): a seat's environment, or the limit of a's channel to b. */
void arena_change_member(unsigned seat);
void arena_change_channel(void);
void arena_apply(void);

/* False if no process has the seat just now. */
bool arena_signal(unsigned seat, int signal);

/* Until the next arena_settle(), the seat may get another process. */
void arena_excuse(unsigned seat);
void arena_excuse_cluster(unsigned seat);

/*
 * Waits until replies and values flow both ways on every channel. Fails if they don't, if a member
 * saw anything wrong, or if one was replaced without an excuse.
 */
void arena_settle(void);

size_t arena_heap_size(unsigned seat);
pid_t arena_pid(unsigned seat);
uint64_t arena_count_messages(void);
