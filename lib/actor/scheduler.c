/*
 * Runs tasks in the order that they became ready, on workers or on the driver, and does all the
 * sleeping. Everything is under the scheduler's lock but `quit`, which a signal handler may set.
 */
#include "actor/scheduler.h"

#include <poll.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include "base/clock.h"
#include "base/fd.h"

static _Thread_local bool in_callback;

bool scheduler_in_callback(void) {
    return in_callback;
}

static void ring(cluster_scheduler *scheduler) {
    if (!scheduler->rung)
        eventfd_write(scheduler->bell_fd, 1);
    scheduler->rung = true;
}

static void silence(cluster_scheduler *scheduler) {
    eventfd_t count;

    eventfd_read(scheduler->bell_fd, &count);
    scheduler->rung = false;
}

void scheduler_wake(cluster_scheduler *scheduler) {
    if (scheduler->n_workers > 0) {
        pthread_cond_signal(&scheduler->has_work);
        return;
    }
    ring(scheduler);
    if (scheduler->n_waiting_drivers > 0)
        scheduler_notify(scheduler);
}

void scheduler_give_up(cluster_scheduler *scheduler, const char *name) {
    snprintf(scheduler->given_up, sizeof(scheduler->given_up), "%s", name);
    scheduler->n_given_up++;
    ring(scheduler);
}

static void set_alarm(cluster_scheduler *scheduler, uint64_t alarm_ns) {
    scheduler->alarm_ns = alarm_ns;
    if (scheduler->n_workers > 0) {
        pthread_cond_broadcast(&scheduler->has_work);
        return;
    }

    struct itimerspec when = {0};
    if (alarm_ns != CLUSTER_FOREVER)
        when.it_value = clock_timespec(alarm_ns);
    timerfd_settime(scheduler->alarm_fd, TFD_TIMER_ABSTIME, &when, NULL);
    if (scheduler->n_waiting_drivers > 0)
        scheduler_notify(scheduler);
}

/* The alarm is not put off with a timer: one early wakeup is cheaper than a call per message. */
void scheduler_set_timer(cluster_scheduler *scheduler, struct timer *timer, uint64_t deadline_ns) {
    timers_set(&scheduler->timers, timer, deadline_ns);
    if (deadline_ns < scheduler->alarm_ns)
        set_alarm(scheduler, deadline_ns);
}

static bool alarm_is_due(const cluster_scheduler *scheduler) {
    return scheduler->alarm_ns != CLUSTER_FOREVER && clock_now_ns() >= scheduler->alarm_ns;
}

/* Gives one task its turn. False if none is ready. */
static bool step(cluster_scheduler *scheduler) {
    if (unlikely(alarm_is_due(scheduler))) {
        timers_expire(&scheduler->timers, clock_now_ns());
        set_alarm(scheduler, timers_next_ns(&scheduler->timers));
    }

    struct task *task = scheduler->first;
    if (!task)
        return false;

    scheduler->first = task->next;
    if (!task->next)
        scheduler->last = &scheduler->first;
    scheduler->work++;
    task->run(task);
    return true;
}

static void sleep_on(cluster_scheduler *scheduler, pthread_cond_t *condition, uint64_t until_ns) {
    struct timespec until = clock_timespec(until_ns);

    if (until_ns == CLUSTER_FOREVER)
        pthread_cond_wait(condition, &scheduler->lock);
    else
        pthread_cond_timedwait(condition, &scheduler->lock, &until);
}

void *scheduler_work(void *argument) {
    cluster_scheduler *scheduler = argument;

    in_callback = true;
    scheduler_lock(scheduler);
    for (;;) {
        if (step(scheduler))
            continue;
        if (scheduler->closing)
            break;
        scheduler->n_idle++;
        sleep_on(scheduler, &scheduler->has_work, scheduler->alarm_ns);
        scheduler->n_idle--;
    }
    scheduler_unlock(scheduler);
    return NULL;
}

/* Leaves the descriptor readable exactly if there is more to do. */
static void settle_bell(cluster_scheduler *scheduler) {
    if (scheduler->n_given_up > 0 || (scheduler->first && scheduler->n_workers == 0))
        ring(scheduler);
    else if (scheduler->rung)
        silence(scheduler);
}

/* Runs a bounded number of tasks on this thread, but none once `holds`, if given, does. */
static void drive(cluster_scheduler *scheduler, condition_fn holds, void *argument) {
    uint64_t limit = scheduler->work + DISPATCH_WORK_MAX;

    scheduler->driving = in_callback = true;
    while (step(scheduler) && scheduler->work < limit && !(holds && holds(argument)))
        continue;
    scheduler->driving = in_callback = false;

    settle_bell(scheduler);
    if (scheduler->n_waiting_drivers > 0)
        scheduler_notify(scheduler);
}

static bool is_driver(const cluster_scheduler *scheduler) {
    return scheduler->n_workers == 0 && pthread_equal(scheduler->driver, pthread_self());
}

static void await_change(cluster_scheduler *scheduler, bool drives, uint64_t deadline_ns) {
    if (drives && !scheduler->driving)
        deadline_ns = min_u64(deadline_ns, scheduler->alarm_ns);

    scheduler->n_waiting++;
    scheduler->n_waiting_drivers += drives;
    sleep_on(scheduler, &scheduler->changed, deadline_ns);
    scheduler->n_waiting_drivers -= drives;
    scheduler->n_waiting--;
}

bool scheduler_await(cluster_scheduler *scheduler, condition_fn holds, void *argument,
                     uint64_t deadline_ns) {
    while (!holds(argument)) {
        bool drives = is_driver(scheduler);

        if (deadline_ns != CLUSTER_FOREVER && clock_now_ns() >= deadline_ns)
            return false;
        if (drives && !scheduler->driving && (scheduler->first || alarm_is_due(scheduler)))
            drive(scheduler, holds, argument);
        else
            await_change(scheduler, drives, deadline_ns);
    }
    return true;
}

void scheduler_finish(cluster_scheduler *scheduler, condition_fn holds, void *argument) {
    scheduler->driver = pthread_self();
    scheduler_await(scheduler, holds, argument, CLUSTER_FOREVER);
}

static int check_runnable(const cluster_scheduler *scheduler) {
    if (in_callback)
        return error_set(-EDEADLK, "a scheduler can't be run from inside a callback");
    return scheduler_check(scheduler);
}

int cluster_scheduler_dispatch(cluster_scheduler *scheduler) {
    require_argument(scheduler);

    int r = check_runnable(scheduler);
    if (r < 0)
        return r;

    scheduler_lock(scheduler);
    silence(scheduler); /* whatever `rung` says, as cluster_scheduler_quit() can't set that */
    if (scheduler->n_workers == 0) {
        scheduler->driver = pthread_self();
        while (scheduler->driving) /* the previous driver, in a wait that began before now */
            await_change(scheduler, true, CLUSTER_FOREVER);
        drive(scheduler, NULL, NULL);
    }
    if (scheduler->n_given_up > 0) {
        scheduler->n_given_up--;
        r = error_set(-ENOTRECOVERABLE,
                      "\"%s\" spent its restart budget and stopped its actors; see its tombstones",
                      scheduler->given_up);
    }
    settle_bell(scheduler);
    scheduler_unlock(scheduler);
    return r;
}

int cluster_scheduler_wait(cluster_scheduler *scheduler, uint64_t timeout_ns) {
    require_argument(scheduler);

    int r = check_runnable(scheduler);
    if (r == 0 && timeout_ns > 0)
        r = fd_wait(scheduler->poll_fd, POLLIN, clock_deadline(timeout_ns));
    if (r == -ETIMEDOUT)
        return error_set(r, "no actor had anything to do in time");
    return r < 0 ? r : cluster_scheduler_dispatch(scheduler);
}

int cluster_scheduler_run(cluster_scheduler *scheduler) {
    int r = cluster_scheduler_dispatch(scheduler);

    /* Sequentially consistent with the store in cluster_scheduler_quit(), which then rings. */
    while (r == 0 && !atomic_exchange(&scheduler->quit, false))
        r = cluster_scheduler_wait(scheduler, CLUSTER_FOREVER);
    return r;
}

void cluster_scheduler_quit(cluster_scheduler *scheduler) {
    int saved = errno;

    if (scheduler && *scheduler->unforked) {
        scheduler->quitters++;
        scheduler->quit = true;
        eventfd_write(scheduler->bell_fd, 1);
        scheduler->quitters--;
    }
    errno = saved;
}

int cluster_scheduler_fd(cluster_scheduler *scheduler) {
    require_argument(scheduler);

    return scheduler_check(scheduler) ?: scheduler->poll_fd;
}
