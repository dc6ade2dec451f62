/*
 * The daemon's one thread: descriptors that become ready, and times that come. Handlers run one at
 * a time and never inside each other, and any of them may stop or free any source or alarm.
 */
#pragma once

#include <poll.h>

#include <cluster/common.h>

#include "base/list.h"

struct reactor;

/* Uses io_uring, or epoll where the kernel or a sandbox refuses that. */
int reactor_new(struct reactor **ret);
void reactor_free(struct reactor *reactor);

/* "io_uring" or "epoll". */
const char *reactor_backend(const struct reactor *reactor);

/* Sleeps until something is due, and handles all that is. */
int reactor_turn(struct reactor *reactor);

/* A descriptor that is polled, level-triggered. All zeros is a stopped source. */
struct source {
    struct reactor *reactor; /* NULL while it is stopped */
    void (*ready)(struct source *source, uint32_t events);
    int fd;          /* not owned; stop the source before closing it */
    uint32_t events; /* POLLIN, POLLOUT */
    uint64_t token;
};

int source_start(struct source *source, struct reactor *reactor, int fd, uint32_t events,
                 void (*ready)(struct source *source, uint32_t events));
void source_set_events(struct source *source, uint32_t events);
void source_stop(struct source *source);

/* Rings once. Setting it again moves it. */
struct alarm {
    struct reactor *reactor;
    void (*ring)(struct alarm *alarm);
    struct list node;
    uint64_t deadline_ns;
};

void alarm_init(struct alarm *alarm, struct reactor *reactor, void (*ring)(struct alarm *alarm));
void alarm_set(struct alarm *alarm, uint64_t deadline_ns);
void alarm_set_after(struct alarm *alarm, uint64_t delay_ns);
void alarm_cancel(struct alarm *alarm);

/* Rings once the present handler has returned: for work that must not run inside its cause. */
static inline void alarm_set_soon(struct alarm *alarm) {
    alarm_set_after(alarm, 0);
}

/* Waits on somebody's list for news of that somebody. */
struct waiter {
    struct list node;
    void (*wake)(struct waiter *waiter, void *subject);
};

/* Wakes those that are on the list now, each after taking it off. */
void waiters_wake(struct list *waiters, void *subject);
