/* The reactor's fallback, for kernels and containers that refuse io_uring. */
#include <sys/epoll.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "loop/backend.h"

struct epoll {
    struct backend backend;
    int fd;
};

static struct epoll *epoll_of(struct backend *backend) {
    return container_of(backend, struct epoll, backend);
}

static int control(struct backend *backend, int operation, const struct source *source) {
    struct epoll_event event = {.events = source->events, .data.u64 = source->token};

    return epoll_ctl(epoll_of(backend)->fd, operation, source->fd, &event);
}

static int epoll_add(struct backend *backend, const struct source *source) {
    if (control(backend, EPOLL_CTL_ADD, source) < 0)
        return error_errno("cannot watch a descriptor");
    return 0;
}

/* Neither of these two allocates, so neither fails for a source that was added. */
static void epoll_change(struct backend *backend, const struct source *source) {
    control(backend, EPOLL_CTL_MOD, source);
}

static void epoll_remove(struct backend *backend, const struct source *source) {
    control(backend, EPOLL_CTL_DEL, source);
}

static int epoll_sleep(struct backend *backend, struct reactor *reactor, uint64_t deadline_ns) {
    struct epoll_event events[BACKEND_BATCH];

    int count =
        epoll_wait(epoll_of(backend)->fd, events, BACKEND_BATCH, clock_poll_timeout(deadline_ns));
    if (count < 0 && errno != EINTR)
        return error_errno("cannot wait for events");

    for (int i = 0; i < count; i++)
        reactor_dispatch(reactor, events[i].data.u64, events[i].events);
    return 0;
}

static void epoll_free(struct backend *backend) {
    fd_close(&epoll_of(backend)->fd);
    free(epoll_of(backend));
}

int backend_new_epoll(struct backend **ret) {
    CLEANUP(fd_close) int fd = epoll_create1(EPOLL_CLOEXEC);
    if (fd < 0)
        return error_errno("cannot create an epoll descriptor");

    struct epoll *epoll = malloc(sizeof(*epoll));
    if (!epoll)
        return error_no_memory();

    *epoll = (struct epoll){
        .backend = {"epoll", epoll_free, epoll_add, epoll_change, epoll_remove, epoll_sleep},
        .fd = fd_take(&fd),
    };
    *ret = &epoll->backend;
    return 0;
}
