/*
 * Calls that we answer. A request is valid until it is answered, which happens at the latest when
 * its handler returns, unless the handler defers it.
 *
 * Answering never waits: if the peer has no room, the answer is queued, and a peer that lets too
 * many pile up is not served until it reads them. Any answer uses the request up, even one that
 * returns an error; if it was too large or invalid, the peer gets that error in its place.
 */
#ifndef CLUSTER_REQUEST_H
#define CLUSTER_REQUEST_H

#include <cluster/common.h>

CLUSTER_BEGIN_DECLS

/* Runs once when the caller cancels a deferred request or goes away. It must still be answered. */
typedef void (*cluster_cancel_fn)(cluster_request *request, void *userdata);

/* The caller, valid as long as the request. */
cluster_peer *cluster_request_peer(const cluster_request *request);

/* The method that was called. */
uint64_t cluster_request_method(const cluster_request *request);

/*
 * Borrows the arguments. The bytes stay mapped until the request is answered, whatever happens
 * to the peer. They may lie in shared memory, where a hostile peer can still change them. Any
 * thread may call this on a deferred request.
 */
const void *cluster_request_arguments(const cluster_request *request, size_t *ret_size);

/* Moves the arguments to private memory and gives their slot back. Ask for them anew. */
int cluster_request_copy_arguments(cluster_request *request);

/* The request's metadata, as a private copy that the request owns. */
int cluster_request_metadata(cluster_request *request, const cluster_metadata **ret,
                             size_t *ret_count);

/* Copies metadata for the answer. Before a loan; -E2BIG past the limits. */
int cluster_request_set_reply_metadata(cluster_request *request, const cluster_metadata *entries,
                                       size_t count);

/*
 * Lends `size` bytes to build the reply in, aligned as for cluster_call_loan(). Pass that pointer
 * to cluster_request_reply() and nothing is copied, provided that shared memory had room.
 */
int cluster_request_loan(cluster_request *request, size_t size, void **ret);

/* Answers with a value. */
int cluster_request_reply(cluster_request *request, const void *data, size_t size);

/*
 * Answers with an error. -ENOSYS, -EBADMSG and -ECANCELED reach the caller as they are and carry
 * no value. Any other reaches it as -EREMOTEIO with the given value; where `data` is NULL, that
 * is the system's fixed words for the error, as a postcard string.
 */
int cluster_request_fail(cluster_request *request, int error, const void *data, size_t size);

/* Answers with -EREMOTEIO and a sentence, which the caller's cluster_strerror() quotes. */
int cluster_request_fail_text(cluster_request *request, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Keeps the request past its handler, to be answered later. on_cancel may be NULL. */
int cluster_request_defer(cluster_request *request, cluster_cancel_fn on_cancel, void *userdata);

/*
 * Answers a deferred request from any thread: like cluster_request_reply() if `error` is 0, else
 * like cluster_request_fail(). The value is copied, and leaves when the request's loop next runs.
 * Until then on_cancel may still run, and must not answer a request that another thread holds. If
 * the loop has been freed, this just frees the request.
 */
int cluster_request_post(cluster_request *request, int error, const void *data, size_t size);

/* Whether the caller has cancelled or gone away. Any thread may ask of a deferred request. */
bool cluster_request_cancelled(const cluster_request *request);

CLUSTER_END_DECLS

#endif
