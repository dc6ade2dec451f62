/* The one way into a loop from other threads. The data path only reads `has_tasks`. */
#include <errno.h>
#include <sys/eventfd.h>

#include "rpc/loop.h"

void loop_kick(cluster_loop *loop) {
    int saved = errno;

    if (!loop_forked(loop))
        eventfd_write(loop->kick.fd, 1);
    errno = saved;
}

void loop_post(cluster_loop *loop, struct task *task) {
    /* A forked child has one thread, and its copy of the lock may be stuck. */
    bool closed = loop_forked(loop);

    if (!closed) {
        pthread_mutex_lock(&loop->lock);
        closed = loop->closed;
        if (!closed) {
            list_append(&loop->tasks, &task->node);
            if (!atomic_exchange(&loop->has_tasks, true))
                loop_kick(loop);
        }
        pthread_mutex_unlock(&loop->lock);
    }

    if (closed)
        task->run(task);
}

static struct task *take_task(cluster_loop *loop) {
    pthread_mutex_lock(&loop->lock);
    struct task *task = list_first(&loop->tasks, struct task, node);
    if (task)
        list_remove(&task->node);
    else
        loop->has_tasks = false;
    pthread_mutex_unlock(&loop->lock);
    return task;
}

static void put_back(cluster_loop *loop, struct task *task) {
    pthread_mutex_lock(&loop->lock);
    list_append(loop->tasks.next, &task->node);
    loop->has_tasks = true;
    pthread_mutex_unlock(&loop->lock);
}

void loop_run_tasks(cluster_loop *loop) {
    struct task *task;

    while ((task = take_task(loop))) {
        if (!task->run(task)) {
            put_back(loop, task);
            return;
        }
    }
}

void loop_close_inbox(cluster_loop *loop) {
    pthread_mutex_lock(&loop->lock);
    loop->closed = true;
    pthread_mutex_unlock(&loop->lock);

    loop_run_tasks(loop);
}
