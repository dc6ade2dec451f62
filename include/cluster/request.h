/*
 * cluster_request - answer a call from a peer
 *
 * A request is what the handler from cluster_loop_add_method() is given. It gets exactly one
 * answer.
 *
 * Errors.    Any answer uses the request up, even one that returns an error. If it was too large or
 *            invalid, the caller gets -EREMOTEIO in its place, with a description. Answers and
 *            loans may give a disconnect as for cluster_is_disconnect(), or:
 *              -EMSGSIZE  the value is above the limit that cluster_peer_max_payload() gives
 * Ownership. The library owns a request. It is valid until it is answered, which happens at the
 *            latest when its handler returns, unless the handler defers it. What you answer with is
 *            copied, unless it is the request's loan.
 * Waiting.   Nothing here waits. If the peer has no room, the answer is queued, and a peer that
 *            lets too many pile up is not served until it reads them.
 */
#ifndef CLUSTER_REQUEST_H
#define CLUSTER_REQUEST_H

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

/* Runs once when the caller cancels a deferred request or goes away. It must still be answered. */
typedef void (*cluster_cancel_fn)(cluster_request *request, void *userdata);

/* Returns the caller, which is valid as long as the request. */
cluster_peer *cluster_request_peer(const cluster_request *request);

/* Returns the method that was called. */
uint64_t cluster_request_method(const cluster_request *request);

/*
 * Borrows the arguments. The bytes stay mapped until the request is answered, whatever happens to
 * the peer. They may lie in shared memory, where a hostile peer can still change them. Any thread
 * may call this on a deferred request.
 */
const void *cluster_request_arguments(const cluster_request *request, size_t *ret_size);

/*
 * Moves the arguments to private memory and gives their slot back to the peer. What
 * cluster_request_arguments() returned before is no longer valid.
 */
int cluster_request_copy_arguments(cluster_request *request);

/*
 * Gives the request's metadata, as a private copy that the request owns. The count is 0 if there is
 * none.
 *   -EBADMSG  the peer has spoilt it since sending it
 */
int cluster_request_metadata(cluster_request *request, const cluster_metadata **ret,
                             size_t *ret_count);

/*
 * Copies metadata for the answer, in place of any set before.
 *   -E2BIG   it is past the limits of cluster_metadata
 *   -EINVAL  an entry is malformed, or the request has a loan
 */
int cluster_request_set_reply_metadata(cluster_request *request, const cluster_metadata *entries,
                                       size_t count);

/*
 * Lends `size` bytes to build the reply in, aligned as for cluster_call_loan(). Pass that pointer
 * to cluster_request_reply() and nothing is copied, provided that shared memory had room. The loan
 * ends with the answer or the next loan.
 */
int cluster_request_loan(cluster_request *request, size_t size, void **ret);

/* Answers with a value, which may lie in the arguments. `data` may be NULL if `size` is 0. */
int cluster_request_reply(cluster_request *request, const void *data, size_t size);

/*
 * Answers with an error, which is a negative errno value. -ENOSYS, -EBADMSG and -ECANCELED reach
 * the caller as they are and carry no value. Any other reaches it as -EREMOTEIO with the given
 * value; where `data` is NULL, that is the system's fixed words for the error, as a postcard
 * string.
 */
int cluster_request_fail(cluster_request *request, int error, const void *data, size_t size);

/*
 * Answers with -EREMOTEIO and a sentence, made as by printf(3) and cut to 255 bytes at most. The
 * caller's cluster_strerror() quotes it.
 */
int cluster_request_fail_text(cluster_request *request, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/*
 * Keeps the request past its handler, whose result then does not count. You must answer it later,
 * even after its peer or its loop has gone, since that frees it. on_cancel may be NULL.
 */
int cluster_request_defer(cluster_request *request, cluster_cancel_fn on_cancel, void *userdata);

/*
 * Answers a deferred request from any thread: like cluster_request_reply() if `error` is 0, else
 * like cluster_request_fail(). The answer leaves when the request's loop next runs, so what goes
 * wrong then is not reported here. Until then on_cancel may still run, and must not answer a
 * request that another thread holds. If the loop has been freed, this just frees the request.
 *   -EINVAL  it was not deferred, and still needs an answer
 */
int cluster_request_post(cluster_request *request, int error, const void *data, size_t size);

/* Tells whether the caller has cancelled or gone away. Any thread may ask of a deferred request. */
bool cluster_request_cancelled(const cluster_request *request);

CLUSTER_END_DECLS

#endif
