/*
 * Decides what runs next, and on which thread.
 *
 * One mutex, `lock`, protects a scheduler and all that lives on it: the run queue, timers,
 * mailboxes, the supervision tree and the batch of each store. It is never held during a callback
 * or a disk access. Unless it says otherwise, every internal function of the scheduler, mailboxes,
 * actors and supervisors is called with it held.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include <cluster/supervisor.h>

#include "actor/message.h"
#include "actor/timers.h"
#include "base/error.h"
#include "base/list.h"

#define DISPATCH_WORK_MAX 4096

/* Something that takes turns. `run` may release the lock for a while, and may free the task. */
struct task {
    struct task *next;
    void (*run)(struct task *task);
};

/* Something that the scheduler frees with itself. `free` runs without the lock. */
struct dependent {
    struct list node;
    void (*free)(struct dependent *dependent);
};

struct cluster_scheduler {
    pthread_mutex_t lock;
    const bool *unforked; /* in a page that a fork wipes; constant, like the descriptors */
    struct task *first;
    struct task **last;
    uint64_t work; /* turns and reductions so far, which bound a dispatch */

    struct timers timers;
    uint64_t alarm_ns; /* when sleepers wake: no later than the first timer */

    pthread_t *workers;
    size_t n_workers;
    size_t n_idle;
    pthread_cond_t has_work;
    bool closing;

    /* Without workers, the `driver` runs the tasks. */
    pthread_t driver;
    bool driving;
    size_t n_waiting_drivers;
    int poll_fd; /* holds the two below */
    int bell_fd;
    int alarm_fd;
    bool rung;
    atomic_bool quit;     /* these two are written without the lock */
    atomic_uint quitters; /* threads that are inside cluster_scheduler_quit() */

    pthread_cond_t changed; /* for scheduler_await() */
    size_t n_waiting;

    struct queue answers; /* for callbacks */
    struct task answer_task;
    bool answering; /* that task is queued or running */
    uint64_t answer_turns;

    struct list supervisors; /* those without a parent */
    struct list dependents;
    size_t n_given_up; /* not yet reported */
    char given_up[CLUSTER_ACTOR_NAME_MAX + 1];

    struct block *blocks; /* of actors' slots */
    size_t n_unused;      /* in the first block */
    struct list free_slots;
    struct kind *latest_kind;
};

static inline void scheduler_lock(cluster_scheduler *scheduler) {
    pthread_mutex_lock(&scheduler->lock);
}

static inline void scheduler_unlock(cluster_scheduler *scheduler) {
    pthread_mutex_unlock(&scheduler->lock);
}

/* Needs no lock. A child's copy of the lock may be stuck, so this comes before taking it. */
static inline int scheduler_check(const cluster_scheduler *scheduler) {
    if (likely(*scheduler->unforked))
        return 0;
    return error_set(-ECHILD, "the scheduler belongs to the parent of this process; make another");
}

/* Gets a thread to look at the run queue. */
void scheduler_wake(cluster_scheduler *scheduler);

/* Appends a task that is not queued. */
static inline void scheduler_add(cluster_scheduler *scheduler, struct task *task) {
    task->next = NULL;
    *scheduler->last = task;
    scheduler->last = &task->next;
    if (scheduler->n_idle > 0 || (!scheduler->driving && scheduler->n_workers == 0))
        scheduler_wake(scheduler);
}

/* Starts or moves a timer that has a reservation. CLUSTER_FOREVER stops it. */
void scheduler_set_timer(cluster_scheduler *scheduler, struct timer *timer, uint64_t deadline_ns);

/* Whether this thread is inside a callback of any scheduler. Needs no lock. */
bool scheduler_in_callback(void);

typedef bool (*condition_fn)(void *argument);

/*
 * Waits for a condition, and runs the tasks meanwhile if this thread is the driver. Returns whether
 * it holds. Whoever makes it hold calls scheduler_notify(). Not in a callback.
 */
bool scheduler_await(cluster_scheduler *scheduler, condition_fn holds, void *argument,
                     uint64_t deadline_ns);

/* The same without a deadline, for a destructor: this thread becomes the driver. */
void scheduler_finish(cluster_scheduler *scheduler, condition_fn holds, void *argument);

static inline void scheduler_notify(cluster_scheduler *scheduler) {
    if (scheduler->n_waiting > 0)
        pthread_cond_broadcast(&scheduler->changed);
}

/* Has cluster_scheduler_run() and its kin report that a supervisor without a parent failed. */
void scheduler_give_up(cluster_scheduler *scheduler, const char *name);

/* The body of a worker thread, whose argument is the scheduler. It takes the lock itself. */
void *scheduler_work(void *argument);
