/* Loading the BPF program, fault.bpf.c, and reading what it noted about a process that died. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "base/error.h"
#include "supervisor/fault.bpf.h"

struct faults {
    struct bpf_object *object;
    struct bpf_link *link; /* NULL if the program does not run */
    int notes;
    int adopted;
    char obstacle[ERROR_TEXT_MAX]; /* why it does not */
};

/* Does not fail: it leaves no link, and an obstacle. */
void faults_init(struct faults *faults);
void faults_deinit(struct faults *faults);

/* Before the process is reaped. The note's signal is 0 if there is none. */
void faults_read(const struct faults *faults, int pidfd, struct fault_note *note);

/* The same for a process that is not our child. Reading its note also forgets it. */
void faults_adopt(const struct faults *faults, int pidfd, pid_t pid);
void faults_read_adopted(const struct faults *faults, pid_t pid, struct fault_note *note);
