/*
 * What all of libcluster shares: its handles, its errors and its way of waiting.
 *
 * Errors.   A function that can fail returns a negative errno value, and writes its outputs only
 *           on success. cluster_strerror() names the cause. A `ret_size` may be NULL.
 * Structs.  One that starts with `size` may grow in a later version. Set that to its sizeof, in an
 *           initializer that leaves the rest zero: zero means the default. A library that is older
 *           than an option which you set refuses it with -EOPNOTSUPP.
 *           An enum that the library hands to you may gain values, so expect unknown ones.
 * Waiting.  A function that can wait takes timeout_ns, and returns -ETIMEDOUT once that time has
 *           passed. While it waits it runs the loop, so any of the loop's handlers may be called
 *           from inside it, and it can't return before they have. With 0 it returns -EAGAIN in
 *           place of waiting and does not run the loop: nothing arrives until something does.
 * Threads.  A loop and all that lives on it belong to one thread at a time. The few functions
 *           that any thread may call say so.
 * Fork.     In a forked child, functions that would reach a peer return -ECHILD and borrowed
 *           bytes are unmapped. Freeing handles there does not disturb the parent.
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

#define CLUSTER_USEC    UINT64_C(1000)
#define CLUSTER_MSEC    UINT64_C(1000000)
#define CLUSTER_SEC     UINT64_C(1000000000)
#define CLUSTER_FOREVER UINT64_MAX

typedef struct cluster_loop cluster_loop;       /* one thread's peers and handlers */
typedef struct cluster_peer cluster_peer;       /* another process, as this one sees it */
typedef struct cluster_call cluster_call;       /* a call that we make */
typedef struct cluster_request cluster_request; /* a call that we answer */
typedef struct cluster_stream cluster_stream;   /* a one-way flow of values */

typedef enum cluster_metadata_type {
    CLUSTER_METADATA_STRING,
    CLUSTER_METADATA_BYTES,
    CLUSTER_METADATA_U64,
} cluster_metadata_type;

/*
 * One entry of the metadata that travels beside a request or a reply. A message has at most 128
 * entries, with keys of 256 bytes, values of 16384 and 65536 bytes in all. Order and duplicates
 * are kept. Strings that you receive end in a NUL that size does not count.
 */
typedef struct cluster_metadata {
    const char *key;
    cluster_metadata_type type;
    const void *data; /* a string or bytes */
    size_t size;
    uint64_t number; /* a u64 */
} cluster_metadata;

/* The version of the library that is loaded, such as "1.0.0". Any thread may call it. */
const char *cluster_version(void);

/*
 * Describes an error that this thread just got from libcluster: what failed, why, and what to do
 * about it. The text is valid until the thread's next call into the library.
 */
const char *cluster_strerror(int error);

/*
 * For a library built on this one: copies `text` as what cluster_strerror() says of `error` on this
 * thread, and returns `error`. With NULL, that is the system's fixed words again.
 */
int cluster_set_error(int error, const char *text);

/*
 * Tells whether an error means that the connection to a peer is gone:
 *   -ECONNRESET   it crashed, was killed or stopped sending heartbeats
 *   -ESHUTDOWN    one side said goodbye, or it exited as planned
 *   -EKEYREVOKED  the channel, the member or the cluster was revoked
 *   -EPROTO       one side broke a rule of the protocol
 * A call that failed this way may or may not have run. It is never sent again for you.
 */
bool cluster_is_disconnect(int error);

/*
 * Derives a method id from a name: the first 8 bytes of its BLAKE2b-256 hash, little-endian.
 * Any thread may call it; keep the result, as hashing takes about as long as a call. Ids are opaque
 * to the transport, so plain numbers work as well. This thread's errors show the latest names.
 */
uint64_t cluster_method_id(const char *name);

CLUSTER_END_DECLS

#endif
