#include "loop/worker.h"

#include <pthread.h>
#include <sys/eventfd.h>

#include "base/error.h"
#include "base/fd.h"

struct worker {
    pthread_t thread;
    int bell; /* an eventfd, rung for each finished job */
    struct source source;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    struct list waiting;
    struct list finished;
    bool stopping;
};

static struct job *take_first(struct list *jobs) {
    struct job *job = list_first(jobs, struct job, node);

    if (job)
        list_remove(&job->node);
    return job;
}

static void *work(void *argument) {
    struct worker *worker = argument;

    pthread_mutex_lock(&worker->lock);
    while (!worker->stopping || !list_empty(&worker->waiting)) {
        struct job *job = take_first(&worker->waiting);
        if (!job) {
            pthread_cond_wait(&worker->changed, &worker->lock);
            continue;
        }

        pthread_mutex_unlock(&worker->lock);
        job->run(job);
        pthread_mutex_lock(&worker->lock);

        list_append(&worker->finished, &job->node);
        eventfd_write(worker->bell, 1);
    }
    pthread_mutex_unlock(&worker->lock);
    return NULL;
}

static void collect(struct worker *worker) {
    for (;;) {
        pthread_mutex_lock(&worker->lock);
        struct job *job = take_first(&worker->finished);
        pthread_mutex_unlock(&worker->lock);

        if (!job)
            return;
        job->done(job);
    }
}

static void on_bell(struct source *source, uint32_t events) {
    struct worker *worker = container_of(source, struct worker, source);
    eventfd_t count;

    eventfd_read(worker->bell, &count);
    collect(worker);
}

int worker_new(struct reactor *reactor, struct worker **ret) {
    CLEANUP(fd_close) int bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (bell < 0)
        return error_errno("cannot create an eventfd");

    CLEANUP(freep) struct worker *worker = malloc(sizeof(*worker));
    if (!worker)
        return error_no_memory();

    *worker = (struct worker){
        .bell = bell,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .changed = PTHREAD_COND_INITIALIZER,
    };
    list_init(&worker->waiting);
    list_init(&worker->finished);

    int r = source_start(&worker->source, reactor, bell, POLLIN, on_bell);
    if (r < 0)
        return r;

    r = -pthread_create(&worker->thread, NULL, work, worker);
    if (r < 0) {
        source_stop(&worker->source);
        return error_set(r, "cannot start a thread: %s", error_describe(r));
    }

    fd_take(&bell);
    *ret = TAKE(worker);
    return 0;
}

void worker_free(struct worker *worker) {
    if (!worker)
        return;

    pthread_mutex_lock(&worker->lock);
    worker->stopping = true;
    pthread_cond_signal(&worker->changed);
    pthread_mutex_unlock(&worker->lock);
    pthread_join(worker->thread, NULL);

    collect(worker);
    source_stop(&worker->source);
    fd_close(&worker->bell);
    free(worker);
}

void worker_submit(struct worker *worker, struct job *job) {
    pthread_mutex_lock(&worker->lock);
    list_append(&worker->waiting, &job->node);
    pthread_cond_signal(&worker->changed);
    pthread_mutex_unlock(&worker->lock);
}
