/*
 * cluster_hold - keep borrowed bytes for longer
 *
 * Borrowed bytes and loans end with an answer, a send or the next receive. A hold keeps them at
 * their addresses for longer. That is for a language whose slices can't be taken back, and for work
 * on a payload that goes on after the answer.
 *
 * The handle that is held from goes on as if it had lent nothing: its result or arguments are
 * empty, with the metadata that was not asked for yet, and sending from its former loan copies. A
 * hold keeps its slots in use, and a member has to free its holds to comply with a revoke.
 *
 * Waiting.   Nothing here waits.
 */
#ifndef CLUSTER_HOLD_H
#define CLUSTER_HOLD_H

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

/* Received bytes of up to this size may lie inside their handle, and stay there. Copy those. */
#define CLUSTER_HOLD_SMALL 32

typedef struct cluster_hold cluster_hold;

/* Takes over a call's loan or result, to be freed with cluster_hold_free(). */
int cluster_call_hold(cluster_call *call, cluster_hold **ret);

/* Takes over the arguments and the loan of a request that is not yet answered. */
int cluster_request_hold(cluster_request *request, cluster_hold **ret);

/* Takes over a stream's loan or borrowed value. */
int cluster_stream_hold(cluster_stream *stream, cluster_hold **ret);

/* Gives the bytes back. It belongs to the loop's thread, and to any once the loop is freed. */
void cluster_hold_free(cluster_hold *hold);

CLUSTER_END_DECLS

#endif
