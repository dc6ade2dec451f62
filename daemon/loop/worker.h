/*
 * A thread for system calls that another process can make slow. It decides nothing: a job's `run`
 * touches only that job, and its `done` is called from the reactor. Whoever submits a job provides
 * its memory, so the queue is as bounded as its submitters are.
 */
#pragma once

#include "loop/reactor.h"

struct worker;

struct job {
    struct list node;
    void (*run)(struct job *job);
    void (*done)(struct job *job); /* may free the job */
};

int worker_new(struct reactor *reactor, struct worker **ret);

/* Finishes the jobs that it has, whose `done` must submit no more. */
void worker_free(struct worker *worker);

/* Jobs run in order, and cannot be taken back. */
void worker_submit(struct worker *worker, struct job *job);
