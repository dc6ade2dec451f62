/*
 * cluster_call - call a method of a peer
 *
 * cluster_peer_call() does it in one step. The long form is cluster_call_new(), cluster_call_send()
 * and cluster_call_wait(). It adds metadata, deadlines, streams, zero copy and up to 1024 calls in
 * flight to one peer.
 *
 * Errors.    A call ends with a status: 0 for a reply, a disconnect as for cluster_is_disconnect(),
 *            or one of these. Sending may give a disconnect too.
 *              -EREMOTEIO  the method failed; cluster_call_result() holds its error value
 *              -ENOSYS     the peer has no such method
 *              -EBADMSG    the peer could not decode the arguments
 *              -ECANCELED  the peer gave it up
 *              -ETIME      its deadline passed
 */
#ifndef CLUSTER_CALL_H
#define CLUSTER_CALL_H

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

/* Runs once, when a sent call has ended with `status`. It may free the call. */
typedef void (*cluster_call_fn)(cluster_call *call, int status, void *userdata);

/*
 * Calls a method and waits for its reply, all within timeout_ns, and returns the call's status. A
 * call that times out is cancelled.
 *
 * On success *ret is the finished call: read cluster_call_result(), then free it. With a NULL ret
 * the reply is dropped. On failure there is nothing to free. After -EREMOTEIO, cluster_strerror()
 * quotes an error value that is a string; any other takes the long form.
 *   -EINVAL    timeout_ns is 0
 *   -EMSGSIZE  the arguments are above the peer's limit
 */
int cluster_peer_call(cluster_peer *peer, uint64_t method, const void *data, size_t size,
                      uint64_t timeout_ns, cluster_call **ret);

/*
 * Prepares a call, to be freed with cluster_call_free(). The peer need not be connected yet, and
 * stays valid as long as the call.
 */
int cluster_call_new(cluster_peer *peer, uint64_t method, cluster_call **ret);

/*
 * Frees the call and its result. One that is still in flight is cancelled, and its handler will not
 * run.
 */
void cluster_call_free(cluster_call *call);

/*
 * Copies metadata for the request, in place of any set before.
 *   -E2BIG     it is past the limits of cluster_metadata
 *   -EINVAL    an entry is malformed, or the call has a loan
 *   -EALREADY  the call was sent
 */
int cluster_call_set_metadata(cluster_call *call, const cluster_metadata *entries, size_t count);

/*
 * Ends the call with -ETIME, and cancels it, unless it is answered within timeout_ns from now. It
 * does not wait. It may be set before or after the send, and replaces the one set before.
 */
int cluster_call_set_deadline(cluster_call *call, uint64_t timeout_ns);

/*
 * Sets the handler for the end of the call, for those who don't want to wait. It does not run for a
 * call that has ended already, or that is never sent.
 */
void cluster_call_on_done(cluster_call *call, cluster_call_fn handler, void *userdata);

/*
 * Lends `size` bytes of shared memory to build the arguments in, waiting as the send would. Pass
 * that pointer to cluster_call_send(), with that size or less, and nothing is copied. It is aligned
 * to 64 bytes, unless the peer is not libcluster. The loan ends with the send, the next loan or the
 * call.
 *   -EMSGSIZE  `size` is above the peer's limit
 *   -EALREADY  the call was sent
 */
int cluster_call_loan(cluster_call *call, size_t size, uint64_t timeout_ns, void **ret);

/*
 * Sends the request, waiting for the peer to connect and to have room. After -EAGAIN or -ETIMEDOUT
 * nothing was sent, and you may try again.
 *   -EMSGSIZE  it is above the limit that cluster_peer_max_payload() gives
 *   -EALREADY  the call was sent
 */
int cluster_call_send(cluster_call *call, const void *data, size_t size, uint64_t timeout_ns);

/*
 * Waits for the call to end and returns its status, as often as you ask. After -EAGAIN or
 * -ETIMEDOUT the call goes on.
 *   -EINVAL  it has not been sent
 */
int cluster_call_wait(cluster_call *call, uint64_t timeout_ns);

/*
 * Asks the peer to give up a call in flight. The peer still answers, perhaps with -ECANCELED. For a
 * call that has ended it does nothing.
 *   -EINVAL  it has not been sent
 */
int cluster_call_cancel(cluster_call *call);

/*
 * Borrows the reply's value or error value; NULL and 0 unless the peer has answered. The bytes stay
 * mapped until the call is freed, whatever happens to the peer. They may lie in shared memory,
 * where a hostile peer can still change them.
 */
const void *cluster_call_result(const cluster_call *call, size_t *ret_size);

/*
 * Moves the result to private memory and gives its slot back to the peer. What
 * cluster_call_result() returned before is no longer valid.
 */
int cluster_call_copy_result(cluster_call *call);

/*
 * Gives the reply's metadata, as a private copy that the call owns. The count is 0 if there is
 * none, or no reply yet.
 *   -EBADMSG  the peer has spoilt it since sending it
 */
int cluster_call_metadata(cluster_call *call, const cluster_metadata **ret, size_t *ret_count);

CLUSTER_END_DECLS

#endif
