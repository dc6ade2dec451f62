/* Putting messages into a link, and waiting for room when there is none. Nothing here blocks. */
#pragma once

#include "rpc/metadata.h"

/* A payload is its metadata, its tags and then the value. All before the value is the prefix. */
struct message {
    uint8_t type;
    uint8_t tag_count;
    uint8_t tags[2];
    uint32_t id;
    uint64_t method;
    const struct metadata *metadata; /* for requests and responses only */
    const void *data;
    size_t size;
};

/* The tags of a response. */
enum {
    RESULT_OK,
    RESULT_ERROR
};
enum {
    FAILURE_USER,
    FAILURE_UNKNOWN_METHOD,
    FAILURE_INVALID_PAYLOAD,
    FAILURE_CANCELLED
};

/* Room for one value, in a slot or else on the heap. */
struct loan {
    uint8_t *data; /* NULL for no loan */
    size_t size;
    size_t prefix;    /* what fits before `data` */
    struct slot slot; /* pins the link while there is one */
};

/* -EMSGSIZE if the message is above the link's limit. */
int link_check_size(const struct link *link, const struct message *message);

/* Lends a slot for the value of a message like this one. -EAGAIN if none is free. */
int loan_begin(struct loan *loan, struct link *link, const struct message *message);

int loan_begin_on_heap(struct loan *loan, size_t size);
void loan_end_slow(struct loan *loan, struct link *link);

static inline void loan_end(struct loan *loan, struct link *link) {
    if (loan->data)
        loan_end_slow(loan, link);
}

/* Whether the message can go out in the loan's slot as it lies. */
bool loan_carries(const struct loan *loan, const struct message *message);

/* Sends a message and ends the loan, which may be NULL. After -EAGAIN nothing was sent. */
int link_send(struct link *link, const struct message *message, struct loan *loan);

/*
 * For a stream's inline values: pushes as many as fit, with no checks and unpublished, and returns
 * how many. An error may be a broken rule.
 */
int link_push_values(struct link *link, uint32_t id, const uint8_t *values, uint32_t size,
                     uint32_t count);

/* For a Goodbye: nothing that goes wrong has any further effect. */
int link_send_last(struct link *link, const struct message *message);

/* Gives an error from link_push_values() or the pools its meaning for the user. */
int link_send_error(struct link *link, int error);

/* room.c */

/* What a sender waits for. Below these lie two bits for each rank: see link_need(). */
#define WANT_RING      UINT32_C(1)
#define WANT_CALL_ID   (UINT32_C(1) << 30)
#define WANT_STREAM_ID (UINT32_C(1) << 31)

static_assert(2 * RANK_COUNT <= 30, "the ranks fit below WANT_CALL_ID");

/* The bit for the room that a message needs: in the ring, and a slot unless the loan has one. */
uint32_t link_need(const struct link *link, const struct message *message, const struct loan *loan);

/* The bit for the room that loan_begin() needs. */
uint32_t link_need_for_loan(const struct link *link, const struct message *message);

bool link_has_room(struct link *link, uint32_t need);

/* Has the loop make progress when that room is there. */
void link_want(struct link *link, uint32_t need);

static inline bool link_wants_room(const struct link *link) {
    return link->wanted != 0 || !list_empty(&link->starved);
}

/* Sends what was queued and tells those who wait, if there is room for any of them. */
bool link_serve_room(struct link *link);
