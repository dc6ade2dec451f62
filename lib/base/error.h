/*
 * Errors are negative errno values. The place that knows the cause also leaves a sentence for this
 * thread, which cluster_strerror() returns: what failed, on what, why, and what to do next.
 */
#pragma once

#include <errno.h>

#include <cluster/common.h>

#include "base/macros.h"

#define ERROR_TEXT_MAX 1024

/* Use the macros below, which let the compiler see what is returned. */
void error_record(int error, const char *format, ...) PRINTF(2, 3) COLD;

/* Records the text for `error` and yields it. The arguments may include cluster_strerror(). */
#define error_set(error, ...)              \
    ({                                     \
        int error_ = (error);              \
        error_record(error_, __VA_ARGS__); \
        error_;                            \
    })

/* Yields an error too routine to format a text for, and forgets the text of an earlier one. */
int error_plain(int error);

/* -errno, and negative even where a function failed without setting it. */
static inline int negative_errno(void) {
    int error = -errno;

    return error < 0 ? error : -EIO;
}

/* For a system call that just failed: records "TEXT: strerror" and yields -errno. */
#define error_errno(format, ...)                                                    \
    ({                                                                              \
        int errno_ = negative_errno();                                              \
        error_record(errno_, format ": %s", ##__VA_ARGS__, error_describe(errno_)); \
        errno_;                                                                     \
    })

#define error_no_memory() error_set(-ENOMEM, "out of memory")

/* These guard a public function against its caller. require_argument() quotes the condition. */
#define require_that(condition, what)                                   \
    do {                                                                \
        if (unlikely(!(condition)))                                     \
            return error_set(-EINVAL, "%s() needs %s", __func__, what); \
    } while (0)

#define require_argument(condition) require_that(condition, #condition)

#define require_time(timeout_ns) \
    require_that((timeout_ns) > 0, "a timeout above 0, or CLUSTER_FOREVER for none")

/* The system's fixed words for an error, with a remedy where one always applies. */
const char *error_describe(int error);

/* Whether this process or its machine ran out of something, or could not page it in. */
static inline bool error_is_shortage(int error) {
    return error == -ENOMEM || error == -EMFILE || error == -ENFILE || error == -ENOSPC ||
           error == -EIO;
}
