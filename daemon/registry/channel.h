/*
 * A channel is a sealed segment and a doorbell between two members. However it comes to close, it
 * ends the same way: once both members have let go, it is scrubbed and sealed, and only then freed.
 * Nothing here hurries a member, and only one that a revoke has named is ever killed.
 */
#pragma once

#include "registry/member.h"
#include "registry/proof.h"

enum channel_state {
    CHANNEL_PLANNED, /* the daemon was short of something, and will try again */
    CHANNEL_OPEN,
    CHANNEL_CLOSED, /* waiting for its members to let go */
    CHANNEL_PROVING,
    CHANNEL_REFUSED, /* they say they have, but the kernel says otherwise */
    CHANNEL_STATE_COUNT,
};

enum hold {
    HOLD_NONE,
    HOLD_GRANTED, /* it was sent the channel, and has not reported letting go */
    HOLD_DEFIANT, /* it did report that, and still maps the segment */
};

struct end {
    struct channel *channel;
    struct member *member;
    struct list node;  /* in member->ends */
    struct list queue; /* in member->undelivered */

    /* Kept while it is open, or a member that left with it unread would seem to have crashed. */
    int doorbell;
    struct file_stamp stamp;
    enum hold hold;
    bool was_sent;  /* at some time, or may have been */
    bool in_doubt;  /* it was adopted, and the member has yet to say what it has of it */
    bool suspect;   /* the seal was refused, and not for the other end's mapping alone */
    bool condemned; /* a revoke has named it, so defiance is fatal even once that has ended */
};

struct channel {
    struct cluster *cluster;
    struct list node;
    uint64_t id;
    struct entry entry;
    struct route *route;   /* NULL for a visitor's */
    struct member *opener; /* one of its ends, if it was opened at run time */
    struct end ends[SIDE_COUNT];
    enum channel_state state;
    enum status_state closed_as; /* what its word will say */

    int segment; /* like a doorbell, it may be missing after an adoption */
    struct file_stamp stamp;
    bool is_gone; /* and then the kernel has said that it no longer exists */
    int word;     /* in the status page, or negative */
    struct alarm retry;
    struct meter meter;
    struct proof proof;
    unsigned refusals;
    bool owes_event; /* a revoke ended before its proof */
    bool abandoned;
};

/* Makes a planned channel, which the cluster owns. NULL when out of memory. */
struct channel *channel_new(struct route *route, struct member *const members[SIDE_COUNT]);

/* Only for one that is still planned. The others free themselves. */
void channel_free(struct channel *channel);

/* Opens it and queues its ends, all but the opener's. The second tries until it succeeds. */
int channel_realize(struct channel *channel);
void channel_realize_in_time(struct channel *channel);

/* The first step of a revoke. It also ends the reading of what a departed member had sent. */
void channel_stop_traffic(struct channel *channel);

/* Harmless the second time. May free the channel, but no other. */
void channel_close(struct channel *channel, enum status_state how);
void channel_close_all(struct member *member, enum status_state how);

/* The member has let go. An id that it does not hold is ignored. */
void channel_release(struct member *member, uint64_t id);
void channel_release_all(struct member *member);

/* The member has said what it has of an adopted channel, or never will. */
void end_clear_doubt(struct end *end);

/* Whether the proof waits for its member, which keeps a segment until that is sealed. */
bool end_may_hand_back(const struct end *end);

/* For one that is closed. */
void channel_prove_if_released(struct channel *channel);

/* Whether its proof may come without anybody's help, and soon. */
bool channel_is_settling(const struct channel *channel);

/* Tries a refused proof anew, so that nobody is killed for a mapping that has gone since. */
void channel_retry_proof(struct channel *channel);

void channel_abandon_all(struct cluster *cluster);

/* Call just before the end's descriptors are sent. */
void end_delivered(struct end *end);

static inline enum side end_side(const struct end *end) {
    return end == &end->channel->ends[SIDE_HOST] ? SIDE_HOST : SIDE_GUEST;
}

static inline struct member *end_other_member(const struct end *end) {
    return end->channel->ends[side_opposite(end_side(end))].member;
}
