/*
 * cluster_stream - a flow of values beside a call
 *
 * A stream carries values one way, in order, under a window of credit that bounds what the receiver
 * has to hold. The caller of a method opens it and puts its id among the arguments; the method's
 * handler accepts that id.
 *
 * A stream from the caller ends with cluster_stream_close() and may outlive the call. A stream to
 * the caller ends with the answer, and takes on its error.
 *
 * Errors.    Sending and receiving may give a disconnect as for cluster_is_disconnect(), the error
 *            that ended the stream's call, or:
 *              -EPIPE   the other side aborted the stream, or this is a send after its end
 *              -EINVAL  the stream is for the other direction, or this is a send before its call
 *                       was sent
 */
#ifndef CLUSTER_STREAM_H
#define CLUSTER_STREAM_H

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

/* What this side does with a stream. */
typedef enum cluster_stream_direction {
    CLUSTER_STREAM_SEND,    /* it sends, and the other side receives */
    CLUSTER_STREAM_RECEIVE, /* it receives, and the other side sends */
} cluster_stream_direction;

/*
 * Runs when values have arrived, when a send that got -EAGAIN is worth repeating, and when the
 * stream has ended. Receive until -EAGAIN: values that are left don't make it run again. It may
 * free the stream.
 */
typedef void (*cluster_stream_fn)(cluster_stream *stream, void *userdata);

/*
 * Opens a stream for a call that is not yet sent, waiting for the peer to connect and for a free
 * id. Values can flow once the call is sent. Free it with cluster_stream_free().
 *   -EALREADY  the call was sent
 *   -ENOSPC    the hub's max_streams leaves this side no id at all
 */
int cluster_call_open_stream(cluster_call *call, cluster_stream_direction direction,
                             uint64_t timeout_ns, cluster_stream **ret);

/*
 * Accepts the stream that the caller named, from within the request's handler and before that waits
 * for anything. Free it with cluster_stream_free(). `direction` is your own, the opposite of the
 * caller's. The wire does not carry it, so two sides that both receive just wait.
 *   -EBADMSG  the caller opened no such stream
 *   -EINVAL   the handler has returned or answered
 */
int cluster_request_accept_stream(cluster_request *request, uint32_t id,
                                  cluster_stream_direction direction, cluster_stream **ret);

/*
 * Frees the stream, and aborts it if it has not ended. One that sends to our caller is not aborted:
 * it still ends with our answer.
 */
void cluster_stream_free(cluster_stream *stream);

/* Returns the id to put among the call's arguments. */
uint32_t cluster_stream_id(const cluster_stream *stream);

/*
 * Sets the handler for those who don't want to wait; NULL sets none. It also runs for values or an
 * end that came before it was set.
 */
void cluster_stream_on_ready(cluster_stream *stream, cluster_stream_fn handler, void *userdata);

/*
 * Sends one value, waiting for credit and room. After -EAGAIN or -ETIMEDOUT nothing was sent.
 *   -EMSGSIZE  it is larger than the credit window or the peer's payload limit
 */
int cluster_stream_send(cluster_stream *stream, const void *data, size_t size, uint64_t timeout_ns);

/*
 * Sends up to `count` values of `size` bytes each, which lie back to back, and tells the peer once
 * per batch. It waits and fails as cluster_stream_send() does, but only for the first. Returns how
 * many it sent, which is at most INT_MAX.
 *   -EINVAL  the stream has a loan
 */
int cluster_stream_send_many(cluster_stream *stream, const void *data, size_t size, size_t count,
                             uint64_t timeout_ns);

/* Lends shared memory for the next cluster_stream_send(), as cluster_call_loan() does. */
int cluster_stream_loan(cluster_stream *stream, size_t size, uint64_t timeout_ns, void **ret);

/*
 * Ends a stream that the caller sends on. It does not wait, and all that was sent arrives. The
 * stream must still be freed.
 *   -EINVAL  this side is not the caller, or receives, or has not sent the call
 */
int cluster_stream_close(cluster_stream *stream);

/*
 * Waits for the next value and borrows it, until the next receive or cluster_stream_release().
 * Returns 1 with a value and 0 at the end of the stream. What arrived before a crash or a goodbye
 * is delivered before that error, but a revoke drops it. A hostile peer can still change borrowed
 * bytes.
 */
int cluster_stream_borrow(cluster_stream *stream, uint64_t timeout_ns, const void **ret,
                          size_t *ret_size);

/* Gives the borrowed value back early, if there is one. */
void cluster_stream_release(cluster_stream *stream);

/*
 * Like cluster_stream_borrow(), but copies the value.
 *   -ENOBUFS  it does not fit, and stays the next; *ret_size says how large it is
 */
int cluster_stream_receive(cluster_stream *stream, void *buffer, size_t capacity,
                           uint64_t timeout_ns, size_t *ret_size);

CLUSTER_END_DECLS

#endif
