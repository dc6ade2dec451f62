/*
 * The reactor on io_uring. Each source has one single-shot poll in flight, renewed after its
 * handler has run, which makes it level-triggered. All that a turn adds, changes and removes goes
 * to the kernel in the one system call that also sleeps.
 *
 * A queued poll names its descriptor by number, which may be closed and reused before it is
 * submitted. That is harmless: its removal is queued right behind it, and its token is stale.
 */
#include <liburing.h>

#include "base/clock.h"
#include "base/error.h"
#include "loop/backend.h"

#define SUBMISSIONS 256
#define COMPLETIONS 4096

/* The kernel keeps what overflows the completion ring, and takes a timeout with the wait. */
#define FEATURES (IORING_FEAT_NODROP | IORING_FEAT_EXT_ARG)

struct uring {
    struct backend backend;
    struct io_uring ring;
    uint64_t handling; /* the source whose handler runs, and which has no poll in flight */
    int error;         /* a request was lost, so the reactor cannot go on */
};

static struct uring *uring_of(struct backend *backend) {
    return container_of(backend, struct uring, backend);
}

static struct io_uring_sqe *next_entry(struct uring *uring) {
    struct io_uring_sqe *entry = io_uring_get_sqe(&uring->ring);
    if (entry)
        return entry;

    int r = io_uring_submit(&uring->ring);
    entry = io_uring_get_sqe(&uring->ring);
    if (!entry)
        uring->error = r < 0 ? r : -EBUSY;
    return entry;
}

static int uring_add(struct backend *backend, const struct source *source) {
    struct io_uring_sqe *entry = next_entry(uring_of(backend));

    if (entry) {
        io_uring_prep_poll_add(entry, source->fd, source->events);
        io_uring_sqe_set_data64(entry, source->token);
    }
    return 0;
}

/* Also serves as `change`: the cancelled poll completes, and is renewed with the new events. */
static void uring_cancel(struct backend *backend, const struct source *source) {
    struct uring *uring = uring_of(backend);
    struct io_uring_sqe *entry = source->token == uring->handling ? NULL : next_entry(uring);

    if (entry) {
        io_uring_prep_cancel64(entry, source->token, 0);
        io_uring_sqe_set_data64(entry, 0);
    }
}

static void complete(struct uring *uring, struct reactor *reactor, uint64_t token, int result) {
    if (result != -ECANCELED) {
        uring->handling = token;
        reactor_dispatch(reactor, token, result < 0 ? POLLERR : (uint32_t)result);
        uring->handling = 0;
    }

    const struct source *source = reactor_find(reactor, token);
    if (source)
        uring_add(&uring->backend, source);
}

static int submit_and_sleep(struct uring *uring, uint64_t deadline_ns) {
    uint64_t now = clock_now_ns();
    struct io_uring_cqe *completion;

    if (deadline_ns <= now)
        return io_uring_submit_and_get_events(&uring->ring);

    struct timespec span = clock_timespec(deadline_ns - now);
    struct __kernel_timespec timeout = {span.tv_sec, span.tv_nsec};

    return io_uring_submit_and_wait_timeout(&uring->ring, &completion, 1,
                                            deadline_ns == CLUSTER_FOREVER ? NULL : &timeout, NULL);
}

static int uring_sleep(struct backend *backend, struct reactor *reactor, uint64_t deadline_ns) {
    struct uring *uring = uring_of(backend);
    struct io_uring_cqe *completion;

    /* EBUSY and EAGAIN ask for completions to be taken before more is submitted. */
    int r = uring->error < 0 ? uring->error : submit_and_sleep(uring, deadline_ns);
    if (uring->error < 0 || (r < 0 && r != -ETIME && r != -EINTR && r != -EBUSY && r != -EAGAIN))
        return error_set(r, "cannot wait for events: %s", error_describe(r));

    for (int i = 0; i < BACKEND_BATCH && io_uring_peek_cqe(&uring->ring, &completion) == 0; i++) {
        uint64_t token = completion->user_data;
        int result = completion->res;

        io_uring_cqe_seen(&uring->ring, completion);
        complete(uring, reactor, token, result);
    }
    return 0;
}

static void uring_free(struct backend *backend) {
    struct uring *uring = uring_of(backend);

    /* The kernel tears a ring down at leisure. Have the polls let go of their files now. */
    io_uring_submit_and_get_events(&uring->ring);
    io_uring_queue_exit(&uring->ring);
    free(uring);
}

int backend_new_uring(struct backend **ret) {
    struct io_uring_params parameters = {.flags = IORING_SETUP_CQSIZE, .cq_entries = COMPLETIONS};

    CLEANUP(freep) struct uring *uring = calloc(1, sizeof(*uring));
    if (!uring)
        return error_no_memory();

    int r = io_uring_queue_init_params(SUBMISSIONS, &uring->ring, &parameters);
    if (r < 0)
        return error_set(r, "io_uring is not available: %s", error_describe(r));

    /* A sandbox may allow making a ring and still refuse its use. */
    if ((parameters.features & FEATURES) != FEATURES || io_uring_get_events(&uring->ring) < 0) {
        io_uring_queue_exit(&uring->ring);
        return error_set(-EOPNOTSUPP, "io_uring is restricted, or older than Linux 5.11");
    }

    uring->backend = (struct backend){
        "io_uring", uring_free, uring_add, uring_cancel, uring_cancel, uring_sleep,
    };
    *ret = &TAKE(uring)->backend;
    return 0;
}
