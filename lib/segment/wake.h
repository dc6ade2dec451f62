/*
 * Sleeping and waking, with no system call unless the other side sleeps.
 *
 *   sleeper: set own flag,  fence, look for work,     sleep while the flag is set
 *   waker:   publish work,  fence, look at the flag,  clear it and wake
 *
 * The two fences pair with each other: at least one side sees the other's store. A futex sleeper
 * waits on its flag and not on the ring's index, so that a waker who clears the flag always ends
 * the sleep. A plain peer has no flag, and is woken in every way on every event.
 */
#pragma once

#include "segment/port.h"

/* `how` is made of SLEEP_* bits. Look for work once more before sleeping. */
void wake_announce_sleep(struct port *port, uint32_t how);

static inline void wake_announce_awake(struct port *port) {
    /* A flag that is seen late costs a needless wakeup, no more. */
    if (port->own_sleep)
        atomic_store_explicit(port->own_sleep, 0, memory_order_relaxed);
}

/* After announcing SLEEP_ON_FUTEX. Returns false if nothing woke us in time. */
bool wake_futex_wait(struct port *port, uint64_t timeout_ns);

void wake_ring_doorbell(int doorbell);

/* Reads what was rung. Returns 1 if it was, 0 if not, and -EPIPE once the other end is closed. */
int wake_drain_doorbell(int doorbell);

void wake_sleeper(struct port *port);
void wake_plain_peer(struct port *port, const void *word);

/* Wakes the other side if its flag has one of the `reasons`. A plain peer may wait on `word`. */
static inline void wake_if(struct port *port, uint32_t reasons, const void *word) {
    if (unlikely(port->plain)) {
        wake_plain_peer(port, word);
        return;
    }

    /* Pairs with the fence in wake_announce_sleep(). */
    atomic_thread_fence(memory_order_seq_cst);
    if (unlikely(atomic_load_explicit(port->other_sleep, memory_order_relaxed) & reasons))
        wake_sleeper(port);
}

static inline void wake_for_news(struct port *port) {
    wake_if(port, SLEEP_ON_DOORBELL | SLEEP_ON_FUTEX, &port->out.shared->head);
}

static inline void wake_for_room(struct port *port, const void *word) {
    wake_if(port, SLEEP_WANTS_ROOM, word);
}

/* Tells the sender how far we have read. Our head shares that cache line, so it goes along. */
static inline void port_publish_tail(struct port *port) {
    ring_publish_head(&port->out);
    ring_publish_tail(&port->in);
    wake_for_room(port, &port->in.shared->tail);
}

/* Shows the other side what we pushed, which is at least one descriptor. */
static inline void port_publish(struct port *port) {
    ring_reveal(&port->out);
    if (unlikely(port->plain))
        ring_publish_head(&port->out);
    wake_for_news(port);
    ring_prepare(&port->out);

    /* Now nobody waits for us. The next port_pop() would do it while a caller does. */
    if (unlikely(ring_untold(&port->in) >= max_u64(port->in.mask / 4, 1)))
        port_publish_tail(port);
}

/* After `count` times ring_pop(). A quarter of the ring may go untold until we sleep. */
static inline void port_popped(struct port *port, uint32_t count) {
    if (likely(port->sent))
        counter_add(&port->sent->taken, count);
    if (unlikely(port->plain || ring_untold(&port->in) > port->in.mask / 4))
        port_publish_tail(port);
}

/* Takes the descriptor that we peeked at. */
static inline void port_pop(struct port *port) {
    ring_pop(&port->in);
    port_popped(port, 1);
}
