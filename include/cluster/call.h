/*
 * Calls that we make. cluster_peer_call() does it in one step. The long form, new, send, wait,
 * adds metadata, streams, zero copy and up to 1024 calls in flight to one peer.
 *
 * Besides a disconnect, a call can end with:
 *   -EREMOTEIO  the method failed; cluster_call_result() holds its error value
 *   -ENOSYS     the peer has no such method
 *   -EBADMSG    the peer could not decode the arguments
 *   -ECANCELED  the peer gave it up
 *   -ETIME      its deadline passed
 */
#ifndef CLUSTER_CALL_H
#define CLUSTER_CALL_H

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

/* Runs once, when a sent call has ended. It may free the call. */
typedef void (*cluster_call_fn)(cluster_call *call, int status, void *userdata);

/*
 * Calls a method and waits for its reply, all within timeout_ns, which is not 0; a call that times
 * out is cancelled. On success *ret is the finished call: read cluster_call_result(), then free it.
 * With a NULL ret the reply is dropped. After -EREMOTEIO there is nothing to free, and
 * cluster_strerror() quotes an error value that is a string; any other takes the long form.
 */
int cluster_peer_call(cluster_peer *peer, uint64_t method, const void *data, size_t size,
                      uint64_t timeout_ns, cluster_call **ret);

/* Prepares a call, to be freed with cluster_call_free(). */
int cluster_call_new(cluster_peer *peer, uint64_t method, cluster_call **ret);

/* Releases its result. A call still in flight is cancelled, and its handler will not run. */
void cluster_call_free(cluster_call *call);

/* Copies metadata for the request. Before a loan or the send; -E2BIG past the limits. */
int cluster_call_set_metadata(cluster_call *call, const cluster_metadata *entries, size_t count);

/* Ends the call with -ETIME, and cancels it, unless it is answered within timeout_ns from now. */
int cluster_call_set_deadline(cluster_call *call, uint64_t timeout_ns);

/* Sets the handler for the end of the call, for those who don't want to wait. */
void cluster_call_on_done(cluster_call *call, cluster_call_fn handler, void *userdata);

/*
 * Lends `size` bytes of shared memory to build the arguments in. Pass that pointer to
 * cluster_call_send() and nothing is copied. It is aligned to 64 bytes, unless the peer is
 * not libcluster. The loan ends with the send, or with the call.
 */
int cluster_call_loan(cluster_call *call, size_t size, uint64_t timeout_ns, void **ret);

/*
 * Sends the request, waiting for the peer to connect and to have room. After -EAGAIN or
 * -ETIMEDOUT nothing was sent, and you may try again. -EMSGSIZE above the peer's limit.
 */
int cluster_call_send(cluster_call *call, const void *data, size_t size, uint64_t timeout_ns);

/* Waits for the call to end and returns its status. After -EAGAIN or -ETIMEDOUT it goes on. */
int cluster_call_wait(cluster_call *call, uint64_t timeout_ns);

/* Asks the peer to give up a call in flight. It still answers, perhaps with -ECANCELED. */
int cluster_call_cancel(cluster_call *call);

/*
 * Borrows the reply's value or error value; NULL and 0 while there is none. The bytes stay
 * mapped until the call is freed, whatever happens to the peer. They may lie in shared memory,
 * where a hostile peer can still change them.
 */
const void *cluster_call_result(const cluster_call *call, size_t *ret_size);

/* Moves the result to private memory and gives its slot back. Ask for the result anew. */
int cluster_call_copy_result(cluster_call *call);

/* The reply's metadata, as a private copy that the call owns. */
int cluster_call_metadata(cluster_call *call, const cluster_metadata **ret, size_t *ret_count);

CLUSTER_END_DECLS

#endif
