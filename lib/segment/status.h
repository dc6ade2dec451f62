/*
 * The words of a cluster's status page, which clusterd writes and members map read-only. Every
 * send and receive on a channel looks at two of them first: the cluster's and the channel's.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum status_state {
    STATUS_OPEN,
    STATUS_CRASHED, /* one end died; what it had sent is still delivered */
    STATUS_EXITED,  /* one end left or was stopped as planned; likewise */
    STATUS_REVOKED, /* nothing more is sent or delivered */
};

/* A word holds an id beside its state, so that it can't read as open once it has a new owner. */
static inline uint64_t status_word(uint64_t id, enum status_state state) {
    return id << 8 | state;
}

static inline uint64_t status_word_id(uint64_t word) {
    return word >> 8;
}

/* One word to watch, and its value while it is open. */
struct status_gate {
    const _Atomic uint64_t *word;
    uint64_t open;
};

/* These loads are sequentially consistent, as is clusterd's store: all agree on when it closed. */

static inline bool status_gate_is_open(const struct status_gate *gate) {
    return atomic_load(gate->word) == gate->open;
}

static inline enum status_state status_gate_state(const struct status_gate *gate) {
    uint64_t difference = atomic_load(gate->word) ^ gate->open;

    return difference < STATUS_REVOKED ? (enum status_state)difference : STATUS_REVOKED;
}
