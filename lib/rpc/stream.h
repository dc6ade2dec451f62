/*
 * Streams on a link. stream.c is their life, streamid.c the ids and the messages that name them,
 * and streamio.c the values.
 */
#pragma once

#include <cluster/stream.h>

#include "rpc/send.h"
#include "rpc/valuequeue.h"

struct cluster_stream {
    struct link *link;
    unsigned refs; /* the user's, and those of waits and of its running handler */
    uint32_t id;
    bool sends;
    bool is_callers; /* we opened it for a call of ours */
    bool flowing;    /* its call has been sent */
    bool has_id;     /* the link's table points to it */
    bool claimed;    /* false while its request has yet to accept it */
    bool ended;
    int status; /* once ended: 0 if it ran its course */

    /* Credit, in bytes that wrap. */
    uint32_t window;
    uint32_t granted;
    uint32_t moved;    /* sent or received */
    uint32_t consumed; /* and not yet granted again */

    /* What it waits for while it is starved. */
    uint32_t need_credit;
    uint32_t need_room;

    cluster_stream_fn handler;
    void *userdata;
    bool in_handler;
    bool run_again;

    struct list node;
    struct list call_node; /* with the call or request that it ends with */
    struct list starved_node;
    struct list ready_node;

    struct loan loan;
    struct value_queue queue;
    struct payload borrowed;
};

/* stream.c */

cluster_stream *stream_new(struct link *link, uint32_t id);
void stream_unref(cluster_stream *stream);

/* Marks the end for the user. The id is the caller's business. */
void stream_end(cluster_stream *stream, int status);

/* Has its handler run. */
void stream_set_ready(cluster_stream *stream);

/* Records the text for how it ended, and returns the error. */
int stream_error(const cluster_stream *stream);

void streams_let_flow(struct list *streams);
void streams_end_with_call(struct list *streams, int status, bool answered);
void streams_end_with_answer(struct list *streams);

/* Resets the streams that nobody accepted, once no request is left waiting that could. */
void streams_drop_unclaimed(struct link *link);

void streams_fail_all(struct link *link);
bool streams_run_handlers(struct link *link);

/* streamid.c */

/* Returns an id of ours that is safe to use, or 0. */
uint32_t stream_ids_find_free(struct link *link);

/* Makes a stream for a new id of ours. -EAGAIN if all are in use. */
int stream_ids_open(struct link *link, cluster_stream **ret);

/* Gives the stream for an id that the caller named. */
int stream_ids_accept(struct link *link, uint32_t id, cluster_stream **ret);

enum stream_exit {
    STREAM_EXIT_CLOSE, /* we tell the other side, and it frees the entry */
    STREAM_EXIT_RESET,
    STREAM_EXIT_FREE,   /* the other side is done with it, so we free the entry */
    STREAM_EXIT_FORGET, /* the other side frees the entry by itself */
};

/* Takes a stream out of the table, if it is still there. */
void stream_ids_release(cluster_stream *stream, enum stream_exit exit);

void stream_ids_send_owed(struct link *link);

bool streams_have_room_for(struct link *link, uint32_t id);
int streams_receive_data(struct link *link, uint32_t id, struct payload *payload);
int streams_receive_end(struct link *link, uint32_t id, enum message_type type);

/* streamio.c */

int stream_take_value(cluster_stream *stream, struct payload *payload);
bool stream_is_full(const cluster_stream *stream);

/* Finds the starved streams that can now send, and returns whether there were any. */
bool streams_feed_starved(struct link *link);
