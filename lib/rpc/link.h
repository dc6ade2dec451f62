/*
 * A link is one connection to one process: a port, and all that is in flight on it.
 *
 *   connecting -> greeting -> open -> ended
 *
 * Anything may find that a link has failed, and then only notes the error. The loop ends it at its
 * next poll, so users' handlers run from the loop and never from inside a send. After the end, pins
 * keep the segment mapped for those who still borrow from it, and references keep this struct.
 */
#pragma once

#include "rpc/idtable.h"
#include "rpc/liveness.h"
#include "rpc/peer.h"
#include "segment/port.h"
#include "segment/vitals.h"

enum link_phase {
    LINK_CONNECTING,
    LINK_GREETING, /* usable, but the user has not been told */
    LINK_OPEN,
    LINK_ENDED,
};

struct stream_id;

struct link {
    int error;
    enum link_phase phase;
    bool has_chores; /* something besides the ring needs the next poll */
    bool active;     /* it had traffic in this tick */
    bool draining;   /* it failed, but what is in the ring is still delivered */
    bool held;       /* we leave messages in the ring until we have room for them */
    uint32_t wanted; /* WANT_* bits: what senders are waiting for */
    const bool *unforked;
    struct status_gate gates[2];
    struct vitals *vitals; /* or NULL */
    struct port port;
    uint32_t received; /* descriptors, wrapping */

    cluster_loop *loop;
    cluster_peer *peer;
    _Atomic unsigned refs; /* see link_count() */
    _Atomic unsigned pins;
    struct list node;
    struct list awake_node;

    uint32_t next_call_id;
    bool caller_blocked; /* the user is owed CLUSTER_PEER_WRITABLE */
    struct list cancels; /* calls whose Cancel found the ring full */

    unsigned handlers_running;
    struct list waiting; /* requests whose handlers have not started */
    struct list backlog; /* requests whose answers found no room */
    size_t backlog_bytes;

    struct stream_id *stream_ids; /* allocated with the first stream */
    uint32_t last_stream_id;
    unsigned ends_owed; /* Closes and Resets that found the ring full */
    unsigned unclaimed_streams;
    unsigned queued_slots[EXTENSION_CLASSES_MAX];
    struct list streams;
    struct list starved;        /* streams that wait to send */
    struct timer late_handlers; /* runs those that are set after the end, when nobody polls */
    struct list ready;          /* streams whose handlers are due */

    bool only;  /* its peer gets no other */
    bool vital; /* losing it fails cluster_loop_run() */
    struct liveness life;
    struct task start;
    bool ran_short; /* we ended it, for want of memory or the like */
    void (*releasing)(void *userdata, bool starved);
    void (*released)(void *userdata);
    void *userdata;

    struct id_table calls;
    struct id_table requests;
};

struct link_setup {
    struct segment *segment;
    unsigned index;
    enum side side;
    uint32_t epoch;
    struct process_handles process;
    struct status_gate gates[2]; /* each may be left out */
    struct vitals *vitals;       /* likewise */
    bool only;
    bool vital;
    void (*releasing)(void *userdata, bool starved);
    void (*released)(void *userdata); /* both as for a channel_end; may be NULL */
    void *userdata;
};

/*
 * Makes a link for a peer, on any thread. It always takes the descriptors and the reference to the
 * segment. `caller` is the loop that this thread runs, or NULL; if that is the peer's too, the
 * link is in place on return.
 */
int link_open(cluster_peer *peer, const struct link_setup *setup, const cluster_loop *caller);

/*
 * Adds to one of the two counts and returns the sum. While a link lives, one thread has it and the
 * addition takes no locked instruction. Once its loop is freed, every thread that holds one of its
 * deferred requests lets go by itself.
 */
static inline unsigned link_count(const struct link *link, _Atomic unsigned *count, int change) {
    if (unlikely(link->phase == LINK_ENDED))
        return atomic_fetch_add(count, change) + change;

    unsigned sum = atomic_load_explicit(count, memory_order_relaxed) + change;
    atomic_store_explicit(count, sum, memory_order_relaxed);
    return sum;
}

static inline struct link *link_ref(struct link *link) {
    link_count(link, &link->refs, 1);
    return link;
}

void link_free(struct link *link);

static inline void link_unref(struct link *link) {
    if (link && unlikely(link_count(link, &link->refs, -1) == 0))
        link_free(link);
}

void link_unmap(struct link *link);

static inline void link_pin(struct link *link) {
    link_count(link, &link->pins, 1);
}

static inline void link_unpin(struct link *link) {
    if (unlikely(link_count(link, &link->pins, -1) == 0))
        link_unmap(link);
}

/* False once it has failed, and in a forked child, even one that a handler has just made. */
static inline bool link_is_live(const struct link *link) {
    return link->error == 0 && *link->unforked;
}

/* Whether we may still write to the segment. */
static inline bool link_is_writable(struct link *link) {
    return link_is_live(link) && port_is_ours(&link->port);
}

static inline bool link_gates_are_open(const struct link *link) {
    return status_gate_is_open(&link->gates[0]) && status_gate_is_open(&link->gates[1]);
}

/* The slow half of link_check(). */
int link_examine(struct link *link);

/* Looks for a revoke, a goodbye or an eviction. Returns the link's error, with no text. */
static inline int link_check(struct link *link) {
    if (likely(link_is_live(link) && link_gates_are_open(link) &&
               port_presence(&link->port) == PRESENCE_HERE))
        return 0;
    return link_examine(link);
}

/* Records the text for an error from link_check(), and returns it. */
int link_error(const struct link *link, int error) COLD;

/* The other side is gone, but what it sent still counts. The first failure wins. */
void link_lost(struct link *link, int error, const char *reason);

/* We end it, and tell the other side unless this is a revoke. `reason` may be NULL. */
void link_close(struct link *link, int error, const char *reason);

/* We end it over an error with a recorded text, mostly a broken rule. Returns the link's error. */
int link_abort(struct link *link, int error) COLD;

/* The other side sent a Goodbye with this payload. */
void link_take_goodbye(struct link *link, const void *data, size_t size);

/* Moves it toward open if it can, and returns whether it did. */
bool link_advance(struct link *link);

/* Fails all that is in flight and tells the user. */
void link_end(struct link *link);

/* Whether it holds messages that the user takes as sent. */
static inline bool link_owes_messages(const struct link *link) {
    return link->error == 0 && (!list_empty(&link->backlog) || link->ends_owed > 0);
}

/* poll.c */

/* Does what there is to do, handlers included. Returns whether there was anything. */
bool link_poll(struct link *link);

/* A hint that link_poll() is worth it now. A revoke or a goodbye does not show here. */
static inline bool link_stirs(const struct link *link) {
    const struct ring *ring = &link->port.in;

    if (!link_is_live(link) || link->port.plain || link->wanted != 0 || !list_empty(&link->starved))
        return true;

    /* Finding where the news ends must not cost a second cache miss. */
    __builtin_prefetch(&ring->descriptors[ring_after(ring, ring->head)]);
    return !ring_is_terminator(ring, ring->head);
}

/* Has the loop poll it. */
void link_wake(struct link *link);

/* Has the loop poll it soon, and look beyond the ring. */
void link_notice(struct link *link);

/* Stops polling it and has the other side ring. False if there was work after all. */
bool link_rest(struct link *link);
void link_stop_polling(struct link *link);

/* Sleeps on its futex. Returns whether there may be work. */
bool link_can_nap(const struct link *link);
bool link_nap(struct link *link, uint64_t timeout_ns);

/* loop_step(), for someone who waits for this link. */
int link_step(struct link *link, struct wait *wait);
