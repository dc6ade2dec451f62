/*
 * The work that every contender does, so that they differ only in how the bytes travel. A message
 * has its serial number at both ends, and a fixed pattern in between.
 */
#pragma once

#include "base/copy.h"
#include "messages/messages.h"

/* Small values go to a transport this many at a time, if it takes them so. */
#define BATCH 32

/* What a client sends to have values streamed back. */
struct order {
    uint64_t first;
    uint64_t count;
};

extern struct work {
    size_t size;
    bool untouched;
    bool streams;    /* requests are orders, and not messages to echo */
    bool must_sleep; /* the other end needs this core */
    size_t batch;    /* BATCH for small values, else 1 */
    uint8_t *outbox; /* private room for a batch, holding the pattern */
    uint8_t *inbox;  /* likewise, for a transport that has to copy what arrives */
} work;

bool work_init(const struct bench_case *c);

static inline void work_stamp(void *message, uint64_t serial) {
    memcpy(message, &serial, sizeof(serial));
    if (!work.untouched)
        memcpy((uint8_t *)message + work.size - sizeof(serial), &serial, sizeof(serial));
}

/* Makes `count` messages in private memory, for a transport that copies them. */
static inline const void *work_compose(uint64_t serial, size_t count) {
    for (size_t i = 0; i < count; i++)
        work_stamp(work.outbox + i * work.size, serial + i);
    return work.outbox;
}

/* For a transport that lends its memory: the copy is the one that libcluster makes itself. */
static inline void work_copy(void *to, const void *from) {
    if (work.size == SMALL_SIZE)
        memcpy(to, from, SMALL_SIZE);
    else if (work.untouched)
        memcpy(to, from, sizeof(uint64_t));
    else
        copy_payload(to, from, work.size);
}

static inline void work_write(void *to, uint64_t serial) {
    work_copy(to, work.outbox);
    work_stamp(to, serial);
}

static inline bool work_is_intact(const uint8_t *message, uint64_t serial) {
    const size_t stamp = sizeof(serial);

    if (memcmp(message, &serial, stamp) != 0)
        return false;
    if (work.size == SMALL_SIZE)
        return memcmp(message + stamp, work.outbox + stamp, SMALL_SIZE - 2 * stamp) == 0 &&
               memcmp(message + SMALL_SIZE - stamp, &serial, stamp) == 0;
    return work.untouched ||
           (memcmp(message + stamp, work.outbox + stamp, work.size - 2 * stamp) == 0 &&
            memcmp(message + work.size - stamp, &serial, stamp) == 0);
}

static inline bool work_check(const void *message, size_t size, uint64_t serial) {
    return (size == work.size && work_is_intact(message, serial)) ||
           complain("message %llu arrived wrong", (unsigned long long)serial);
}
