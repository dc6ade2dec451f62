/*
 * One end of a descriptor ring. Each end keeps its own index and its last view of the other's in
 * private memory, so it touches the shared pair only when that view runs out.
 *
 * A plain consumer learns of new descriptors from the head, which makes two cache lines change
 * hands for each message. So a producer also keeps the descriptors *terminated*: the one after the
 * last has type 0. A libcluster consumer watches that type and never reads the head, and a message
 * is one cache line. Between such ends the indices are published only now and then.
 */
#pragma once

#include <stdbool.h>
#include <string.h>

#include "base/error.h"
#include "segment/layout.h"

#define RING_NOWHERE UINT32_MAX

struct ring {
    struct wire_descriptor *descriptors;
    struct wire_indices *shared;
    uint32_t mask;
    uint32_t head;
    uint32_t tail;
    uint32_t published; /* our own index, as it stands in `shared` */

    /* A producer's. */
    uint32_t terminator; /* descriptors from here to the head are still hidden behind it */
    uint32_t blank;      /* one that is known to have type 0, or RING_NOWHERE */
    uint8_t hidden_type; /* what the terminator's type will be */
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
        .terminator = own,
        .blank = RING_NOWHERE,
    };
}

static inline int ring_bad_index(const struct ring *ring, uint32_t index) {
    return error_set(-EPROTO, "shm.ring.capacity: index %u is outside a ring of %u", index,
                     ring->mask + 1);
}

static inline uint32_t ring_after(const struct ring *ring, uint32_t index) {
    return (index + 1) & ring->mask;
}

/* Producer: returns the consumer's index, which it takes over unless that is outside the ring. */
static inline uint32_t ring_read_tail(struct ring *ring) {
    /* Pairs with ring_publish_tail(): the consumer has copied what we are to overwrite. */
    uint32_t tail = atomic_load_explicit(&ring->shared->tail, memory_order_acquire);

    if (likely(tail <= ring->mask))
        ring->tail = tail;
    return tail;
}

/* Producer: returns how many descriptors fit at least, which is 0 only if the ring is full. */
static inline int ring_room(struct ring *ring) {
    if (unlikely(ring_after(ring, ring->head) == ring->tail)) {
        uint32_t tail = ring_read_tail(ring);

        if (unlikely(tail > ring->mask))
            return ring_bad_index(ring, tail);
    }
    return (int)((ring->tail - ring->head - 1) & ring->mask);
}

static inline struct wire_descriptor *ring_next(const struct ring *ring) {
    return &ring->descriptors[ring->head];
}

/* Producer: adds a descriptor with an inline payload of zeros, given room, and returns it. */
static inline struct wire_descriptor *ring_push(struct ring *ring, uint8_t type, uint32_t id,
                                                uint64_t method, uint32_t size) {
    struct wire_descriptor *descriptor = ring_next(ring);

    if (ring->head == ring->terminator)
        ring->hidden_type = type;
    else
        descriptor->type = type;
    ring->head = ring_after(ring, ring->head);

    descriptor->flags = 0;
    memset(descriptor->reserved, 0, sizeof(descriptor->reserved));
    descriptor->id = id;
    descriptor->method = method;
    descriptor->slot = WIRE_NO_SLOT;
    descriptor->generation = 0;
    descriptor->offset = 0;
    descriptor->size = size;
    memset(descriptor->bytes, 0, sizeof(descriptor->bytes));
    return descriptor;
}

/* Producer: moves the terminator to the head, given that something was pushed. */
static inline void ring_reveal(struct ring *ring) {
    if (ring->blank != ring->head)
        ring_next(ring)->type = 0;

    /* Pairs with ring_is_terminator(): descriptors, payloads and the new terminator are written. */
    __atomic_store_n(&ring->descriptors[ring->terminator].type, ring->hidden_type,
                     __ATOMIC_RELEASE);
    ring->terminator = ring->head;
    ring->blank = RING_NOWHERE;
}

/* Producer: does for the next message what can be done while the last one is on its way. */
static inline void ring_prepare(struct ring *ring) {
    uint32_t next = ring_after(ring, ring->head);

    /* A bad index leaves the ring full, for ring_room() to report. */
    if (likely(next != ring->tail) || (ring_read_tail(ring) <= ring->mask && next != ring->tail)) {
        ring->descriptors[next].type = 0;
        ring->blank = next;
    }
}

/* Producer: publishes what was revealed. */
static inline void ring_publish_head(struct ring *ring) {
    /* Pairs with ring_read_head(): descriptors and their payloads are written. */
    atomic_store_explicit(&ring->shared->head, ring->terminator, memory_order_release);
    ring->published = ring->terminator;
}

/* Consumer: how many descriptors wait, as far as it has looked. */
static inline uint32_t ring_seen(const struct ring *ring) {
    return (ring->head - ring->tail) & ring->mask;
}

/* Consumer of a plain producer: looks again, and returns how many wait. */
static inline int ring_read_head(struct ring *ring) {
    /* Fetching the descriptor beside the index makes one cache miss out of two. */
    __builtin_prefetch(&ring->descriptors[ring->tail]);

    /* Pairs with ring_publish_head(). */
    uint32_t head = atomic_load_explicit(&ring->shared->head, memory_order_acquire);
    if (unlikely(head > ring->mask))
        return ring_bad_index(ring, head);

    ring->head = head;
    return (int)ring_seen(ring);
}

static inline bool ring_is_terminator(const struct ring *ring, uint32_t index) {
    /* Pairs with ring_reveal(). */
    return __atomic_load_n(&ring->descriptors[index].type, __ATOMIC_ACQUIRE) == 0;
}

/* Consumer of a libcluster producer: likewise. */
static inline int ring_find_terminator(struct ring *ring) {
    uint32_t head = ring->head;

    while (ring_after(ring, head) != ring->tail && !ring_is_terminator(ring, head))
        head = ring_after(ring, head);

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
    ring->tail = ring_after(ring, ring->tail);
}

/* Consumer: how many it has taken without telling the producer. */
static inline uint32_t ring_untold(const struct ring *ring) {
    return (ring->tail - ring->published) & ring->mask;
}

static inline void ring_publish_tail(struct ring *ring) {
    /* Pairs with ring_read_tail(). */
    atomic_store_explicit(&ring->shared->tail, ring->tail, memory_order_release);
    ring->published = ring->tail;
}
