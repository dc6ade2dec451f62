/*
 * One end of a descriptor ring. Each end keeps its own index and its last view of the other's in
 * private memory, so it touches the shared pair only when that view runs out. All four indices of
 * an entry share a cache line, which is why moving an index and publishing it are separate steps.
 */
#pragma once

#include <stdbool.h>
#include <string.h>

#include "base/error.h"
#include "segment/layout.h"

struct ring {
    struct wire_descriptor *descriptors;
    struct wire_indices *shared;
    uint32_t mask;
    uint32_t head;
    uint32_t tail;
    uint32_t published; /* our own index, as the other end knows it */
};

static inline struct ring ring_make(void *descriptors, uint32_t size, struct wire_indices *shared,
                                    bool producer) {
    uint32_t own = (producer ? shared->head : shared->tail) & (size - 1);

    /* Each end starts with a view that has run out. */
    return (struct ring){
        .descriptors = descriptors,
        .shared = shared,
        .mask = size - 1,
        .head = own,
        .tail = producer ? (own + 1) & (size - 1) : own,
        .published = own,
    };
}

static inline int ring_bad_index(const struct ring *ring, uint32_t index) {
    return error_set(-EPROTO, "shm.ring.capacity: index %u is outside a ring of %u", index,
                     ring->mask + 1);
}

/* Producer: returns how many descriptors fit at least, which is 0 only if the ring is full. */
static inline int ring_room(struct ring *ring) {
    if (((ring->head + 1) & ring->mask) == ring->tail) {
        /* Pairs with ring_publish_tail(): the consumer has copied what we are to overwrite. */
        uint32_t tail = atomic_load_explicit(&ring->shared->tail, memory_order_acquire);

        if (unlikely(tail > ring->mask))
            return ring_bad_index(ring, tail);
        ring->tail = tail;
    }
    return (int)((ring->tail - ring->head - 1) & ring->mask);
}

/* Producer: returns the next descriptor to fill, given room. */
static inline struct wire_descriptor *ring_push(struct ring *ring) {
    struct wire_descriptor *descriptor = &ring->descriptors[ring->head];

    ring->head = (ring->head + 1) & ring->mask;
    return descriptor;
}

static inline void ring_publish_head(struct ring *ring) {
    /* Pairs with ring_refresh(): descriptors and their payloads are written. */
    atomic_store_explicit(&ring->shared->head, ring->head, memory_order_release);
    ring->published = ring->head;
}

/* Consumer: how many descriptors wait, as far as it has looked. */
static inline uint32_t ring_seen(const struct ring *ring) {
    return (ring->head - ring->tail) & ring->mask;
}

/* Consumer: looks again, and returns how many wait. */
static inline int ring_refresh(struct ring *ring) {
    /* Fetching the descriptor beside the index makes one cache miss out of two. */
    __builtin_prefetch(&ring->descriptors[ring->tail]);

    /* Pairs with ring_publish_head(). */
    uint32_t head = atomic_load_explicit(&ring->shared->head, memory_order_acquire);
    if (unlikely(head > ring->mask))
        return ring_bad_index(ring, head);

    ring->head = head;
    return (int)ring_seen(ring);
}

/* Consumer: copies the oldest descriptor, given that one waits. */
static inline void ring_peek(const struct ring *ring, struct wire_descriptor *copy) {
    memcpy(copy, &ring->descriptors[ring->tail], sizeof(*copy));

    /* Keeps the compiler from going back to the original, which may change after our checks. */
    __asm__ volatile("" : "+m"(*copy));
}

static inline void ring_pop(struct ring *ring) {
    ring->tail = (ring->tail + 1) & ring->mask;
}

/* Consumer: how many it has taken without telling the producer. */
static inline uint32_t ring_untold(const struct ring *ring) {
    return (ring->tail - ring->published) & ring->mask;
}

static inline void ring_publish_tail(struct ring *ring) {
    /* Pairs with ring_room(). */
    atomic_store_explicit(&ring->shared->tail, ring->tail, memory_order_release);
    ring->published = ring->tail;
}
