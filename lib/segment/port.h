/*
 * A port is one side's private view of one entry: both rings, the pools, the stream table and the
 * means of waking the other side. It belongs to one thread.
 */
#pragma once

#include "base/cpu.h"
#include "segment/fixedpool.h"
#include "segment/ring.h"
#include "segment/varpool.h"

struct port {
    struct ring out;
    struct ring in;
    struct wire_entry *entry;
    struct wire_counters *sent; /* NULL toward a plain peer */
    const _Atomic uint32_t *host_goodbye;
    _Atomic uint32_t *own_sleep; /* both are NULL toward a plain peer */
    _Atomic uint32_t *other_sleep;
    uint32_t announced_sleep;
    uint32_t epoch;
    bool epoch_may_rise; /* a guest may increment it once, a moment after attaching */
    bool plain;          /* the other side knows nothing of the extension */
    enum side side;
    int doorbell;         /* -1 if there is none; not owned */
    uint32_t payload_max; /* as encoded */

    struct fixedpool fixed_out;
    struct fixedpool fixed_in;
    struct varpool variable_out;
    struct varpool variable_in;
    struct wire_stream *streams;

    /* Of the latest slot that we took. Once it has come back, it is the next too. */
    struct slot_lines latest_lines;
    const uint8_t *latest_bytes;

    struct segment *segment; /* NULL once closed */
    unsigned index;
    uint8_t *windows;
};

/* What the entry says about the other side. */
enum presence {
    PRESENCE_HERE,
    PRESENCE_AWAITED,  /* the guest has not attached yet */
    PRESENCE_LEAVING,  /* it said goodbye; what is in the ring is still valid */
    PRESENCE_REPLACED, /* the entry has passed to someone else: touch nothing more */
    PRESENCE_CORRUPT,
};

/* Maps the entry's pools and takes a reference on the segment. The other side counts as plain. */
int port_open(struct port *port, struct segment *segment, unsigned index, enum side side,
              uint32_t epoch, int doorbell);

/* Once both sides are attached: starts to use the extension if the other has announced it. */
void port_connect(struct port *port);

void port_close(struct port *port);

enum presence port_presence_slow(struct port *port);

/* Whatever the other side sent before it left is in the ring by the time this says so. */
static inline enum presence port_presence(struct port *port) {
    /* These pair with the stores in port_leave(). */
    uint32_t state = atomic_load_explicit(&port->entry->state, memory_order_acquire);
    uint32_t epoch = atomic_load_explicit(&port->entry->epoch, memory_order_relaxed);
    uint32_t goodbye = atomic_load_explicit(port->host_goodbye, memory_order_acquire);

    if (likely(state == ENTRY_ATTACHED && epoch == port->epoch && !goodbye))
        return PRESENCE_HERE;
    return port_presence_slow(port);
}

/* There is one writer, so a load and a store do, and they pair with nothing. */
static inline void counter_add(_Atomic uint64_t *counter, uint64_t amount) {
    atomic_store_explicit(counter, atomic_load_explicit(counter, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

/* For `count` messages of one type and size. */
static inline void port_count(struct port *port, uint8_t type, uint32_t size, uint32_t count) {
    if (unlikely(!port->sent))
        return;

    counter_add(&port->sent->calls, type == MESSAGE_REQUEST ? count : 0);
    counter_add(&port->sent->bytes, (uint64_t)size * count);
    counter_add(&port->sent->messages, count);
}

/*
 * For when a message is about to be pushed. Taking its cache line from the reader lasts about as
 * long as making the message does, so the two can overlap.
 */
static inline void port_expect_push(const struct port *port) {
    cpu_prefetch_for_write(ring_next(&port->out));
}

/* Looks for new descriptors, and returns how many wait. */
static inline int port_refresh(struct port *port) {
    return unlikely(port->plain) ? ring_read_head(&port->in) : ring_find_terminator(&port->in);
}

/* False for a guest that was evicted: its entry and its slots may be in use by another. */
bool port_is_ours(struct port *port);

/* Marks the entry as left, and wakes the other side. */
void port_leave(struct port *port);

void port_beat(struct port *port, uint64_t now_ns);
uint64_t port_last_beat(const struct port *port);

/*
 * Payloads fall into ranks by the pool that they need: inline, fixed, then each size class.
 * Toward libcluster, a slot is chosen with room to align the value, and a rank spills upward.
 */
enum {
    RANK_INLINE,
    RANK_FIXED,
    RANK_VARIABLE,
    RANK_COUNT = RANK_VARIABLE + EXTENSION_CLASSES_MAX
};

unsigned port_slot_rank(const struct port *port, size_t size);

/* See varpool_allocate() for `take_last`. */
int port_allocate(struct port *port, unsigned rank, bool take_last, struct slot *ret);
bool port_has_slot(const struct port *port, unsigned rank, bool take_last);

/* Returns a slot that we took and did not send. */
int port_unallocate(struct port *port, const struct slot *slot);

static inline bool descriptor_is_inline(const struct wire_descriptor *descriptor) {
    return descriptor->slot == WIRE_NO_SLOT && descriptor->size <= WIRE_INLINE_MAX &&
           descriptor->generation == 0 && descriptor->offset == 0;
}

/* Checks where the payload lies, for a descriptor that the above is false of. */
int port_resolve(struct port *port, const struct wire_descriptor *descriptor, struct slot *ret);

/*
 * A request or response in a slot is mostly followed by giving that back and sending a like one.
 * Each of those steps would wait for a cache line in its turn, so this asks for all at once.
 * `end` is where the payload ends in its slot.
 */
void port_anticipate(const struct port *port, const struct slot *received, size_t end);

/* Whether keeping a slot that we received could leave the sender with none of its kind. */
bool port_slot_is_last(const struct port *port, const struct slot *slot);

/* Returns a slot that we received, and wakes a sender that waits for one. */
int port_release(struct port *port, const struct slot *slot);

/* The stream table. `id` is below max_streams. */
void port_stream_activate(struct port *port, uint32_t id);
void port_stream_free(struct port *port, uint32_t id);
enum stream_entry_state port_stream_state(const struct port *port, uint32_t id);
void port_stream_grant(struct port *port, uint32_t id, uint32_t granted_total);
uint32_t port_stream_granted(const struct port *port, uint32_t id);
