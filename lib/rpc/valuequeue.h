/*
 * The values that a stream has received and its user has not. They leave the ring at once, or one
 * unread stream would block everything behind it. Credit bounds the queue.
 */
#pragma once

#include "rpc/payload.h"

#define VALUE_OUTSIDE 0xff

/* Each record is a size byte and that many bytes, or VALUE_OUTSIDE and a struct payload. */
struct value_queue {
    uint8_t *bytes;
    size_t capacity;
    size_t read;
    size_t write;
};

static inline size_t value_queue_used(const struct value_queue *queue) {
    return queue->write - queue->read;
}

/* Takes the payload. */
int value_queue_push(struct value_queue *queue, struct link *link, struct payload *payload);

/* Makes room for that many more values. */
int value_queue_reserve(struct value_queue *queue, size_t count);

/* Given room. It reads all of `bytes`, since a copy of a fixed size is the quickest. */
static inline void value_queue_push_inline(struct value_queue *queue,
                                           const uint8_t bytes[WIRE_INLINE_MAX], uint32_t size) {
    uint8_t *record = queue->bytes + queue->write;

    record[0] = (uint8_t)size;
    memcpy(record + 1, bytes, WIRE_INLINE_MAX);
    queue->write += 1 + size;
}

/* These two need a value to be there. */
uint32_t value_queue_next_size(const struct value_queue *queue);
void value_queue_pop(struct value_queue *queue, struct link *link, struct payload *ret);

/* Copies out whatever still lies in shared memory, so that the segment can go. */
void value_queue_make_private(struct value_queue *queue, struct link *link);

void value_queue_clear(struct value_queue *queue, struct link *link);
