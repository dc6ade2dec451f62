/*
 * A plain peer: one end of a host and guest pair that knows the specification and nothing of
 * libcluster's extension. A test drives it step by step. It fails the test on anything that it
 * receives against the rules, and leaves its own fields open, so that a test can break them.
 */
#pragma once

#include <stdbool.h>

#include "plain/payload.h"
#include "plain/segment.h"

/* How it wakes the other side and expects to be woken. With neither, it polls. */
enum plain_wake {
    PLAIN_WAKE_FUTEX = 1 << 0,
    PLAIN_WAKE_DOORBELL = 1 << 1,
};

struct plain_ring {
    struct plain_indices *indices;
    struct plain_descriptor *descriptors;
    uint32_t size;
};

struct plain_peer {
    struct plain_segment *segment;
    bool is_host;
    unsigned id; /* the guest's, on both sides */
    struct plain_entry *entry;
    struct plain_ring out;
    struct plain_ring in;
    struct plain_pool out_pool;
    struct plain_pool in_pool;
    struct plain_stream *streams;
    uint32_t *sent_totals; /* by stream id */
    int doorbell;          /* or -1; closed at teardown */
    unsigned wake;

    /* Called in place of sleeping, where the other side runs in the same thread. */
    void (*idle)(void *argument);
    void *idle_argument;
};

struct plain_message {
    enum plain_type type;
    uint32_t id;
    uint64_t method;
    struct plain_bytes payload;
};

/* Coming and going: peer.c */

/* A host's end of an entry, as it is. Reserving it makes a ticket, and gives its doorbell. */
struct plain_peer *plain_host(struct plain_segment *segment, unsigned peer_id);
int plain_reserve(struct plain_peer *host);

/* A guest, attached. A walk-in gets NULL if the hub is full. */
struct plain_peer *plain_use_ticket(struct plain_segment *segment, unsigned peer_id, int doorbell);
struct plain_peer *plain_walk_in(struct plain_segment *segment);

void plain_beat(struct plain_peer *guest);
void plain_hang_up(struct plain_peer *peer);

/* Sends the reason, unless it is NULL, and sets the guest's state or the host's flag. */
void plain_say_goodbye(struct plain_peer *peer, const char *reason);

/* Waking: wake.c */

/* Tells the other side that a word has changed. */
void plain_wake(struct plain_peer *peer, void *word);

/* Sleeps until the word may differ from `seen`. A wakeup that never comes fails the test. */
void plain_sleep(struct plain_peer *peer, void *word, uint32_t seen, uint64_t deadline_ns);

/* Messages: message.c */

/* Waits for a slot, if it takes one. With NULL data, that slot's bytes are left as they are. */
struct plain_descriptor plain_describe(struct plain_peer *peer, struct plain_message message);

/* Waits for room in the ring. */
void plain_push(struct plain_peer *peer, struct plain_descriptor descriptor);

/* Both of the above. */
void plain_send(struct plain_peer *peer, enum plain_type type, uint32_t id,
                struct plain_bytes payload);

/* A request, and a successful response, without metadata. */
void plain_request(struct plain_peer *peer, uint32_t id, uint64_t method,
                   struct plain_bytes arguments);
void plain_respond(struct plain_peer *peer, uint32_t id, struct plain_bytes value);

uint32_t plain_ring_count(const struct plain_ring *ring);

/* Waits for the next message, which must be of that type, and copies its payload. */
struct plain_message plain_receive(struct plain_peer *peer, enum plain_type type);

/* The same without the copy; returns the payload's size. */
size_t plain_discard(struct plain_peer *peer, enum plain_type type);

/* Receives a request and answers with its arguments. */
void plain_echo(struct plain_peer *peer);

/* Receives a successful response with that id and value. */
void plain_expect_reply(struct plain_peer *peer, uint32_t id, struct plain_bytes value);

/* Streams: stream.c */

/* Activates the lowest free id of our parity. */
uint32_t plain_open_stream(struct plain_peer *peer);

int32_t plain_credit(const struct plain_peer *peer, uint32_t id);

/* Waits for credit. */
void plain_send_value(struct plain_peer *peer, uint32_t id, struct plain_bytes value);

void plain_grant(struct plain_peer *peer, uint32_t id, uint32_t size);

/* Receives a Close or a Reset for that stream, and frees its id. */
void plain_expect_end(struct plain_peer *peer, enum plain_type type, uint32_t id);
