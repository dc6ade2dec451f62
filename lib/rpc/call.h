/* The calls that we make on a link. */
#pragma once

#include <cluster/call.h>

#include "rpc/send.h"

enum call_state {
    CALL_NEW,
    CALL_SENT,
    CALL_DONE
};

struct cluster_call {
    struct id_entry entry;
    unsigned refs; /* the user's, the link's until the response, and those of waits */
    enum call_state state;
    int status;
    bool cancelled;
    bool has_streams;
    uint64_t method;
    cluster_peer *peer;
    struct link *link; /* from the first loan, stream or send */
    cluster_call_fn on_done;
    void *userdata;
    struct timer deadline;
    struct list cancel_node;
    struct list streams;
    struct metadata metadata;
    struct loan loan;
    struct payload result;
};

/* Whoever waits on a call's behalf holds a reference, as a handler may free it meanwhile. */
static inline cluster_call *call_ref(cluster_call *call) {
    call->refs++;
    return call;
}

void call_unref(cluster_call *call);
DEFINE_CLEANUP(cluster_call *, call_unref);

/* Gives a call that is not yet sent its link, waiting for the peer to connect. */
int call_bind(cluster_call *call, struct wait *wait);

/* Waits for room on behalf of a call. Returns 0 when it is worth trying again. */
int call_await_room(cluster_call *call, uint32_t need, struct wait *wait);

/* Records the text for the status of a call that has failed, and returns that status. */
int call_describe_failure(const cluster_call *call) COLD;

int calls_receive_response(struct link *link, uint32_t id, struct payload *payload);
void calls_send_cancels(struct link *link);
void calls_fail_all(struct link *link);
