/*
 * What the reactor needs from the kernel, which io_uring and epoll both provide. Sources are known
 * by token, so that news of one that has been freed meanwhile finds nothing.
 */
#pragma once

#include "loop/reactor.h"

struct backend {
    const char *name;
    void (*free)(struct backend *backend);

    int (*add)(struct backend *backend, const struct source *source);
    void (*change)(struct backend *backend, const struct source *source);
    void (*remove)(struct backend *backend, const struct source *source);

    /* Sleeps until the deadline at most, and hands what is ready to reactor_dispatch(). */
    int (*wait)(struct backend *backend, struct reactor *reactor, uint64_t deadline_ns);
};

/* How many sources are handled before the alarms get their turn. */
#define BACKEND_BATCH 64

int backend_new_uring(struct backend **ret);
int backend_new_epoll(struct backend **ret);

/* No source has the token 0. */
struct source *reactor_find(const struct reactor *reactor, uint64_t token);

/* Runs the source's handler, if it is still there. */
void reactor_dispatch(struct reactor *reactor, uint64_t token, uint32_t events);
