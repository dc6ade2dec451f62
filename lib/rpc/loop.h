/* The inside of a loop, for the rest of this layer. */
#pragma once

#include <pthread.h>
#include <sys/epoll.h>

#include <cluster/loop.h>

#include "rpc/cache.h"
#include "rpc/owner.h"

/* Work that another thread hands to the loop. It returns false to be run again, first in line. */
struct task {
    struct list node;
    bool (*run)(struct task *task);
};

struct method {
    uint64_t id;
    cluster_method_fn handler;
    void *userdata;
    cluster_release_fn release; /* or NULL */
};

/* What recent waits say about whether spinning pays. */
struct spin_record {
    unsigned credit; /* failures that we still put up with */
    unsigned pause;  /* waits to sit out before the next try */
    unsigned backoff;
};

struct cluster_loop {
    bool *unforked; /* a page that reads as zeros in a forked child */
    unsigned depth; /* of waits inside waits */
    unsigned handler_depth;
    bool warm;     /* there was traffic since the last sleep, so more may follow at once */
    bool exported; /* someone polls our descriptor, so it must tell the truth between calls */
    bool closing;
    bool requests_wait; /* for handler_depth to drop */
    uint64_t tick;      /* the coarse clock when we last polled descriptors */
    struct spin_record spin;
    unsigned good_naps; /* the latest in a row that ended with work */
    size_t bulk;        /* the size of a payload that has just come or gone in a slot */

    struct list awake; /* links that we poll; the others ring their doorbells */
    unsigned awake_count;
    struct list links;
    struct list peers;
    struct list tenants;
    struct list finished_tenants;
    struct tenant *own_tenant;
    bool had_work;

    struct method *methods; /* sorted by id */
    size_t method_count;
    cluster_peer_fn on_peer;
    void *on_peer_userdata;
    cluster_place_fn place;
    void *place_userdata;
    struct cache calls;
    struct cache requests;

    int epoll;
    struct epoll_event events[32]; /* here and not on the stack, as a handler may wait in turn */
    int event_count;
    int next_event;
    struct list timers; /* by deadline */
    struct watch alarm; /* a timerfd */
    uint64_t alarm_ns;

    int result;
    char *result_text;

    /* Other threads touch only what follows. */
    _Atomic unsigned refs;
    _Atomic bool quit;
    _Atomic unsigned quitters; /* threads that are inside cluster_loop_quit() */
    _Atomic bool has_tasks;
    struct watch kick;    /* an eventfd */
    pthread_mutex_t lock; /* guards `tasks` and `closed` */
    struct list tasks;
    bool closed;
};

/* loop.c */

const struct method *loop_find_method(const cluster_loop *loop, uint64_t id);

/* Sets what cluster_loop_run() ends with, unless something else has. */
void loop_set_result(cluster_loop *loop, int error, const char *text);

/* inbox.c */

/* Makes the loop's descriptor readable. Safe in any thread and in a signal handler. */
void loop_kick(cluster_loop *loop);

/* For any thread. Once the loop is freed, the task runs at once. */
void loop_post(cluster_loop *loop, struct task *task);

void loop_run_tasks(cluster_loop *loop);
void loop_close_inbox(cluster_loop *loop);

/* events.c */

int events_init(cluster_loop *loop);
void events_deinit(cluster_loop *loop);

/* Sleeps until the deadline at most, then serves descriptors and timers and returns how many. */
int events_serve(cluster_loop *loop, uint64_t deadline_ns);

uint64_t events_next_deadline(const cluster_loop *loop);

/* Makes the loop's descriptor readable when the next timer is due. */
void events_set_alarm(cluster_loop *loop);

/* wait.c */

/* One timeout, spread over any number of steps. The clock is read only if there is a wait. */
struct wait {
    uint64_t timeout_ns;
    uint64_t deadline_ns;
    bool expired;
};

/*
 * Runs the loop until something may have changed, and returns 0. Returns -EAGAIN if the wait has
 * no timeout, and -ETIMEDOUT on the step after the one in which it ran out.
 */
int loop_step(cluster_loop *loop, struct wait *wait);

/* The same for a loop that is closing. */
int loop_step_unchecked(cluster_loop *loop, struct wait *wait);

/* Whether the next thing to run the loop will be a poller that is watching its descriptor. */
static inline bool loop_is_polled(const cluster_loop *loop) {
    return loop->exported && loop->depth == 0;
}
