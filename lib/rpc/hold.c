/* Holds: payloads and loans that outlast the handle that lent them. */
#include <cluster/hold.h>

#include "rpc/call.h"
#include "rpc/request.h"
#include "rpc/stream.h"

_Static_assert(WIRE_INLINE_MAX <= CLUSTER_HOLD_SMALL, "only small payloads lie in their handle");

struct cluster_hold {
    struct link *link; /* NULL for a call that has none yet */
    struct payload payload;
    struct loan loan;
};

static int hold_new(struct link *link, struct payload *payload, struct loan *loan,
                    cluster_hold **ret) {
    cluster_hold *hold = malloc(sizeof(*hold));
    if (!hold)
        return error_no_memory();

    *hold = (cluster_hold){.link = link ? link_ref(link) : NULL, .loan = *loan};
    *loan = (struct loan){0};
    if (payload->outside)
        payload_move(&hold->payload, payload);

    *ret = hold;
    return 0;
}

int cluster_call_hold(cluster_call *call, cluster_hold **ret) {
    require_argument(call && ret);

    return hold_new(call->link, &call->result, &call->loan, ret);
}

int cluster_request_hold(cluster_request *request, cluster_hold **ret) {
    require_argument(ret);
    require_open(request);

    return hold_new(request->link, &request->arguments, &request->loan, ret);
}

int cluster_stream_hold(cluster_stream *stream, cluster_hold **ret) {
    require_argument(stream && ret);

    return hold_new(stream->link, &stream->borrowed, &stream->loan, ret);
}

void cluster_hold_free(cluster_hold *hold) {
    if (!hold)
        return;

    loan_end(&hold->loan, hold->link);
    payload_release(&hold->payload, hold->link);
    link_unref(hold->link);
    free(hold);
}
