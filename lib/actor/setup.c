/* Making a scheduler and its workers, and taking them down in order. */
#include <sched.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/timerfd.h>

#include "actor/actor.h"
#include "actor/supervisor.h"
#include "base/fd.h"
#include "base/options.h"

#define THREADS_MAX 1024

static int notice_forks(cluster_scheduler *scheduler) {
    bool *page = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED)
        return error_no_memory();

    *page = true;
    scheduler->unforked = page;
    return madvise(page, 1, MADV_WIPEONFORK) < 0 ? error_errno("can't prepare for forks") : 0;
}

static bool watch(cluster_scheduler *scheduler, int fd) {
    struct epoll_event event = {.events = EPOLLIN};

    return fd >= 0 && epoll_ctl(scheduler->poll_fd, EPOLL_CTL_ADD, fd, &event) == 0;
}

static int open_descriptors(cluster_scheduler *scheduler) {
    scheduler->poll_fd = epoll_create1(EPOLL_CLOEXEC);
    scheduler->bell_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    scheduler->alarm_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);

    if (scheduler->poll_fd < 0 || !watch(scheduler, scheduler->bell_fd) ||
        !watch(scheduler, scheduler->alarm_fd))
        return error_errno("can't make a scheduler's descriptors");
    return 0;
}

/* A fault that is blocked kills at once, and a crash reporter's handler would never run. */
static void fill_but_for_faults(sigset_t *set) {
    static const int faults[] = {SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};

    sigfillset(set);
    for (size_t i = 0; i < ARRAY_SIZE(faults); i++)
        sigdelset(set, faults[i]);
}

static int start_workers(cluster_scheduler *scheduler, size_t count) {
    sigset_t blocked, before;
    int r = 0;

    scheduler->workers = calloc(count, sizeof(*scheduler->workers));
    if (!scheduler->workers)
        return error_no_memory();

    fill_but_for_faults(&blocked);
    pthread_sigmask(SIG_SETMASK, &blocked, &before);
    scheduler_lock(scheduler);
    while (r == 0 && scheduler->n_workers < count) {
        r = -pthread_create(&scheduler->workers[scheduler->n_workers], NULL, scheduler_work,
                            scheduler);
        scheduler->n_workers += r == 0;
    }
    scheduler_unlock(scheduler);
    pthread_sigmask(SIG_SETMASK, &before, NULL);

    return r < 0 ? error_set(r, "can't start %zu workers: %s", count, error_describe(r)) : 0;
}

static void init(cluster_scheduler *scheduler) {
    pthread_condattr_t monotonic;

    *scheduler = (cluster_scheduler){
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .last = &scheduler->first,
        .alarm_ns = CLUSTER_FOREVER,
        .driver = pthread_self(),
        .answer_task.run = answers_run,
    };
    list_init(&scheduler->supervisors);
    list_init(&scheduler->dependents);
    list_init(&scheduler->free_slots);

    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&scheduler->has_work, &monotonic);
    pthread_cond_init(&scheduler->changed, &monotonic);
    pthread_condattr_destroy(&monotonic);
}

int cluster_scheduler_new(const cluster_scheduler_options *options, cluster_scheduler **ret) {
    cluster_scheduler_options ours;

    require_argument(ret);
    int r = options_copy(&ours, sizeof(ours), options);
    if (r < 0)
        return r;
    if (ours.threads > THREADS_MAX)
        return error_set(-EINVAL, "threads is %zu; the most is %d", ours.threads, THREADS_MAX);

    cluster_scheduler *scheduler = malloc(sizeof(*scheduler));
    if (!scheduler)
        return error_no_memory();

    init(scheduler);
    r = open_descriptors(scheduler) ?: notice_forks(scheduler);
    if (r == 0 && ours.threads > 0)
        r = start_workers(scheduler, ours.threads);
    if (r < 0) {
        cluster_scheduler_free(scheduler);
        return r;
    }

    *ret = scheduler;
    return 0;
}

/* Actors end before stores do, as they may use those to the last. */
static void wind_down(cluster_scheduler *scheduler) {
    struct dependent *dependent;

    scheduler_lock(scheduler);
    supervisors_free_all(scheduler);
    while ((dependent = list_first(&scheduler->dependents, struct dependent, node))) {
        scheduler_unlock(scheduler);
        dependent->free(dependent);
        scheduler_lock(scheduler);
    }
    supervisors_free_all(scheduler);
    answers_finish(scheduler);
    scheduler->closing = true;
    pthread_cond_broadcast(&scheduler->has_work);
    scheduler_unlock(scheduler);

    for (size_t i = 0; i < scheduler->n_workers; i++)
        pthread_join(scheduler->workers[i], NULL);
}

void cluster_scheduler_free(cluster_scheduler *scheduler) {
    if (!scheduler || (scheduler->unforked && !*scheduler->unforked))
        return;

    wind_down(scheduler);

    /* Whoever ended our run may be just about to ring. */
    while (scheduler->quitters > 0)
        sched_yield();

    slots_free(scheduler);
    timers_deinit(&scheduler->timers);
    fd_close(&scheduler->poll_fd);
    fd_close(&scheduler->bell_fd);
    fd_close(&scheduler->alarm_fd);
    if (scheduler->unforked)
        munmap((void *)scheduler->unforked, 1);
    pthread_cond_destroy(&scheduler->has_work);
    pthread_cond_destroy(&scheduler->changed);
    pthread_mutex_destroy(&scheduler->lock);
    free(scheduler->workers);
    free(scheduler);
}
