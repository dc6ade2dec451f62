/* Descriptors and timers: the part of a loop that the kernel watches. */
#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "rpc/loop.h"

int watch_add(cluster_loop *loop, struct watch *watch, uint32_t epoll_events) {
    struct epoll_event event = {.events = epoll_events, .data.ptr = watch};

    if (epoll_ctl(loop->epoll, EPOLL_CTL_ADD, watch->fd, &event) < 0)
        return error_errno("cannot poll descriptor %d", watch->fd);
    return 0;
}

void watch_remove(cluster_loop *loop, struct watch *watch) {
    /* A forked child shares the epoll instance with its parent. */
    if (watch->fd >= 0 && !loop_forked(loop))
        epoll_ctl(loop->epoll, EPOLL_CTL_DEL, watch->fd, NULL);

    for (int i = loop->next_event; i < loop->event_count; i++) {
        if (loop->events[i].data.ptr == watch)
            loop->events[i].data.ptr = NULL;
    }
}

void timer_init(struct timer *timer, void (*expired)(struct timer *timer)) {
    list_init(&timer->node);
    timer->expired = expired;
}

void timer_start(cluster_loop *loop, struct timer *timer, uint64_t deadline_ns) {
    list_remove(&timer->node);
    timer->deadline_ns = deadline_ns;

    /* New deadlines tend to be the latest, so the search starts at the end. */
    struct list *before = loop->timers.prev;
    while (before != &loop->timers &&
           container_of(before, struct timer, node)->deadline_ns > deadline_ns)
        before = before->prev;
    list_append(before->next, &timer->node);

    if (loop_is_polled(loop) && deadline_ns < loop->alarm_ns)
        events_set_alarm(loop);
}

void timer_stop(struct timer *timer) {
    list_remove(&timer->node);
}

uint64_t events_next_deadline(const cluster_loop *loop) {
    const struct timer *next = list_first(&loop->timers, struct timer, node);

    return next ? next->deadline_ns : CLUSTER_FOREVER;
}

void events_set_alarm(cluster_loop *loop) {
    uint64_t deadline_ns = events_next_deadline(loop);
    struct itimerspec setting = {0};

    if (deadline_ns == loop->alarm_ns || loop_forked(loop))
        return;

    if (deadline_ns != CLUSTER_FOREVER)
        setting.it_value = clock_timespec(max_u64(deadline_ns, 1));
    timerfd_settime(loop->alarm.fd, TFD_TIMER_ABSTIME, &setting, NULL);
    loop->alarm_ns = deadline_ns;
}

static void clear_counter(struct watch *watch, uint32_t epoll_events) {
    eventfd_t count;

    eventfd_read(watch->fd, &count);
}

static void on_alarm(struct watch *watch, uint32_t epoll_events) {
    eventfd_t count;

    if (eventfd_read(watch->fd, &count) == 0)
        container_of(watch, cluster_loop, alarm)->alarm_ns = CLUSTER_FOREVER;
}

int events_init(cluster_loop *loop) {
    loop->alarm_ns = CLUSTER_FOREVER;
    loop->alarm.ready = on_alarm;
    loop->kick.ready = clear_counter;

    loop->epoll = epoll_create1(EPOLL_CLOEXEC);
    if (loop->epoll >= 0)
        loop->alarm.fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
    if (loop->alarm.fd >= 0)
        loop->kick.fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (loop->kick.fd < 0)
        return error_errno("cannot create a loop");

    return watch_add(loop, &loop->alarm, EPOLLIN) ?: watch_add(loop, &loop->kick, EPOLLIN);
}

void events_deinit(cluster_loop *loop) {
    fd_close(&loop->epoll);
    fd_close(&loop->alarm.fd);
    fd_close(&loop->kick.fd);
}

static int fetch_events(cluster_loop *loop, uint64_t deadline_ns) {
    if (deadline_ns != 0)
        events_set_alarm(loop);

    int count = epoll_wait(loop->epoll, loop->events, ARRAY_SIZE(loop->events),
                           clock_poll_timeout(deadline_ns));
    if (count < 0 && errno != EINTR)
        return error_errno("cannot wait for events");

    loop->next_event = 0;
    loop->event_count = count < 0 ? 0 : count;
    return 0;
}

int events_serve(cluster_loop *loop, uint64_t deadline_ns) {
    int served = 0;

    /* A wait inside a handler first finishes the batch that the handler came from. */
    if (loop->next_event == loop->event_count) {
        int r = fetch_events(loop, deadline_ns);
        if (r < 0)
            return r;
    }

    for (; loop->next_event < loop->event_count && !loop_forked(loop); served++) {
        struct epoll_event event = loop->events[loop->next_event++];
        struct watch *watch = event.data.ptr;

        if (watch)
            watch->ready(watch, event.events);
    }

    for (uint64_t now = clock_now_ns(); events_next_deadline(loop) <= now && !loop_forked(loop);
         served++) {
        struct timer *timer = container_of(loop->timers.next, struct timer, node);

        timer_stop(timer);
        timer->expired(timer);
    }
    return served;
}
