/* Starting a process from a recipe, signalling it, and collecting it. */
#pragma once

#include <signal.h>

#include "segment/vitals.h"
#include "supervisor/recipe.h"

/* The leader of a session of its own. As our child, its number is safe until it is reaped. */
struct process {
    pid_t pid; /* 0 if there is none */
    int pidfd;
    int report; /* a pipe that becomes readable once the exec has succeeded or failed */

    struct process_stamp stamp;
    uid_t uid;
    uint64_t socket_inode;
    uint64_t program_inode; /* of the copy that it runs from, if its program is pinned */
    bool is_fostered;       /* see foster.h; `pidfd` is then -1 if it is long gone */
    bool ended_unseen;

    const struct recipe *recipe;
    struct cgroup *cgroup;      /* NULL if the machine has none for us */
    struct offspring offspring; /* in that case */

    /* Once it is reaped. */
    siginfo_t end;
    struct fault_note fault;
    bool saw_oom;
    uint64_t last_operation; /* as it claimed; see vitals.h */
    uint64_t last_method;
};

/* `socket` becomes the child's descriptor 3, and stays the caller's. */
int process_spawn(struct process *process, struct recipe *recipe, int socket);

/* Takes over an earlier daemon's, and the pidfd, which may be -1. Its number may be 0. */
void process_adopt(struct process *process, struct recipe *recipe, int pidfd,
                   const struct run_fact *fact);

/* Leaves `from` without a process. */
void process_move(struct process *to, struct process *from);

/* Closes the report, and returns what it says: 0, or why the program did not start. */
int process_read_report(struct process *process, const struct recipe *recipe);

/* Reaches all that it has started too, unless they have left its process group. */
void process_signal_group(const struct process *process, int signal);

/*
 * Kills it and all that it has started, and returns whether it could be reaped. Never waits: even
 * a process that has exited is not ours to reap until whoever traces it lets go.
 */
bool process_reap(struct process *process);

/* For the daemon's end: gives it a moment to be reaped, and otherwise leaves that to init. */
void process_abandon(struct process *process);

/* Once it is reaped: keeps what its page says it did last. `vitals` may be NULL. */
void process_note_vitals(struct process *process, const struct vitals *vitals);
