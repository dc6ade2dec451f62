/*
 * cluster_common - the errors, times and metadata that all of libcluster shares
 *
 * The rules below hold for every function, unless something else is said of it or of its object.
 * <cluster/cluster.h> includes all of libcluster.
 *
 * Results.   A function that returns an int gives 0 on success, unless it names another result, and
 *            a negative errno value on failure. Then cluster_strerror() names the cause. Outputs
 *            are written only on success, and a ret_size may be NULL. An enum that the library
 *            hands to you may gain values, so expect unknown ones.
 * Errors.    Besides the errors that it names, a function may pass on that of a system call, or
 *            give:
 *              -EINVAL  an argument is out of range, or NULL where that is not allowed. A function
 *                       that cannot return an error may not check.
 *              -ENOMEM  there is not enough memory
 * Ownership. A handle that you get through `ret` is yours to free. Every function that frees one
 *            takes NULL. Options, strings and bytes that you pass are not needed once the function
 *            has returned. A userdata pointer is only handed back to you.
 * Structs.   A struct that starts with `size` may grow in a later version. Set that to its sizeof,
 *            in an initializer that leaves the rest zero: zero means the default. A library that is
 *            older than an option which you set refuses it with -EOPNOTSUPP.
 * Waiting.   A function waits only if it says so, or takes timeout_ns. It returns -ETIMEDOUT once
 *            that time has passed, and never with CLUSTER_FOREVER. While it waits it runs the loop,
 *            so any of the loop's handlers may be called from inside it, and it can't return before
 *            they have. With 0 it returns -EAGAIN in place of waiting and does not run the loop:
 *            nothing arrives until something does.
 * Threads.   A loop and all that lives on it belong to one thread at a time. The few functions that
 *            any thread may call say so.
 * Fork.      In a forked child, functions that would reach a peer return -ECHILD and borrowed bytes
 *            are unmapped. Freeing handles there does not disturb the parent, and the child may
 *            make a loop of its own.
 */
#ifndef CLUSTER_COMMON_H
#define CLUSTER_COMMON_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#define CLUSTER_BEGIN_DECLS \
    extern "C" {            \
    _Pragma("GCC visibility push(default)")
#define CLUSTER_END_DECLS         \
    _Pragma("GCC visibility pop") \
    }
#else
#define CLUSTER_BEGIN_DECLS _Pragma("GCC visibility push(default)")
#define CLUSTER_END_DECLS   _Pragma("GCC visibility pop")
#endif

CLUSTER_BEGIN_DECLS

/* Times are in nanoseconds, as in 5 * CLUSTER_SEC. */
#define CLUSTER_USEC    UINT64_C(1000)
#define CLUSTER_MSEC    UINT64_C(1000000)
#define CLUSTER_SEC     UINT64_C(1000000000)
#define CLUSTER_FOREVER UINT64_MAX

typedef struct cluster_loop cluster_loop;       /* one thread's peers and handlers */
typedef struct cluster_peer cluster_peer;       /* another process, as this one sees it */
typedef struct cluster_call cluster_call;       /* a call that we make */
typedef struct cluster_request cluster_request; /* a call that we answer */
typedef struct cluster_stream cluster_stream;   /* a one-way flow of values */

/* What an entry of metadata holds. */
typedef enum cluster_metadata_type {
    CLUSTER_METADATA_STRING, /* UTF-8 text */
    CLUSTER_METADATA_BYTES,  /* any bytes */
    CLUSTER_METADATA_U64,    /* a number */
} cluster_metadata_type;

/*
 * One entry of the metadata that travels beside a request or a reply. A message has at most 128
 * entries, with keys of 256 bytes, values of 16384 and 65536 bytes in all. Order and duplicates are
 * kept.
 */
typedef struct cluster_metadata {
    const char *key;            /* UTF-8, ending in a NUL */
    cluster_metadata_type type; /* which of the rest count */
    const void *data;           /* a string or bytes */
    size_t size;                /* of `data`; a string that you receive has a NUL after that */
    uint64_t number;            /* a u64 */
} cluster_metadata;

/* Returns the version of the library that is loaded, such as "1.0.0". Any thread may call it. */
const char *cluster_version(void);

/*
 * Describes an error that this thread just got from libcluster: what failed, why, and what to do
 * about it. For any other error it gives the system's fixed words. The text is never NULL, and is
 * valid until the thread's next call into the library. Any thread may call it.
 */
const char *cluster_strerror(int error);

/*
 * For a library built on this one: copies `text` as what cluster_strerror() says of `error` on this
 * thread, and returns `error`. With NULL, that is the system's fixed words again. Any thread may
 * call it.
 */
int cluster_set_error(int error, const char *text);

/*
 * Tells whether an error means that the connection to a peer is gone:
 *   -ECONNRESET   it crashed, was killed or stopped sending heartbeats
 *   -ESHUTDOWN    one side said goodbye, or it exited as planned
 *   -EKEYREVOKED  the channel, the member or the cluster was revoked
 *   -EPROTO       one side broke a rule of the protocol
 * A call that failed this way may or may not have run. It is never sent again for you. Any thread
 * may call this.
 */
bool cluster_is_disconnect(int error);

/*
 * Derives a method id from a name: the first 8 bytes of its BLAKE2b-256 hash, little-endian. Ids
 * are opaque to the transport, so plain numbers work as well. Any thread may call it; keep the
 * result, as hashing takes about as long as a call. An error calls a method by its name, if this
 * thread has derived that lately.
 */
uint64_t cluster_method_id(const char *name);

CLUSTER_END_DECLS

#endif
