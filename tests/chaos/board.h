/* A file that the chaos run and all its members map. They report there, at no cost in time. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* A role's name is one letter, and "a" has seat 0. */
#define SEATS 6

struct hearing {
    _Atomic pid_t from; /* who sent the latest value */
    _Atomic uint64_t replies;
    _Atomic uint64_t values;
    _Atomic uint64_t losses; /* of the connection, which alone can fail a call */
};

struct seat {
    _Atomic pid_t pid;
    _Atomic size_t heap_size; /* in use; only a host says */
    struct hearing hearings[SEATS];
};

struct board {
    struct seat seats[SEATS];
    atomic_flag claimed;    /* by the first to have a complaint */
    atomic_bool complained; /* once that is written */
    char complaint[512];
};

static inline unsigned seat_of(const char *role) {
    return (unsigned)(role[0] - 'a') % SEATS;
}

/* For the test: makes "board" in its folder. Teardown kills whoever still has a seat. */
struct board *board_create(void);

/* False if no process has the seat just now. */
bool board_signal(const struct board *board, unsigned seat, int signal);

/* Whether those who have the two seats now have heard each other. Fails on any complaint. */
bool board_are_talking(const struct board *board, unsigned one, unsigned other);

/* Talkers that are the daemon's children or, as orphans, ours. It reaps those of ours that ended.
 */
size_t board_count_talkers(void);
