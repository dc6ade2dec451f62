/* The calls that we answer on a link. */
#pragma once

#include <cluster/request.h>

#include "rpc/send.h"

enum request_state {
    REQUEST_WAITING, /* for its handler to start */
    REQUEST_OPEN,
    REQUEST_QUEUED, /* answered, but the answer has found no room yet */
    REQUEST_DONE,
};

struct cluster_request {
    struct id_entry entry;
    enum request_state state;
    bool in_handler;
    bool deferred;
    _Atomic bool cancelled;
    uint64_t method;
    struct link *link;
    cluster_cancel_fn on_cancel;
    void *userdata;
    struct list node;    /* in the link's `waiting` or `backlog` */
    struct list streams; /* those that end with the answer */
    struct metadata metadata;
    struct payload arguments;
    struct loan loan;
    struct message answer; /* while it is queued */

    /* Written by the thread that posts an answer. */
    struct task post;
    int posted_error;
    void *posted_data;
    size_t posted_size;
};

/* request.c */

int requests_receive(struct link *link, uint32_t id, uint64_t method, struct payload *payload);
void requests_receive_cancel(struct link *link, uint32_t id);

/* Starts the handlers that had to wait, as far as they now may. Returns whether any ran. */
bool requests_start_waiting(struct link *link);

/* For a link that has ended: first those that the user does not hold, then the others. */
void requests_drop_unserved(struct link *link);
void requests_cancel_all(struct link *link);

/* Frees the request's id, and the request too unless its handler is still running. */
void request_finish(cluster_request *request);

/* answer.c */

void requests_send_backlog(struct link *link);

#define require_open(request)                                                                   \
    require_that((request) && (request)->state == REQUEST_OPEN, "a request that has no answer " \
                                                                "yet")
