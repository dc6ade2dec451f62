/*
 * Ending what a member forked, where there are no cgroups. Each member is a subreaper, so while it
 * lives all its descendants stay below it, whatever sessions they make. We are one too, so at its
 * death they become our children. A child of ours that we did not start is thus a leftover.
 */
#pragma once

#include <sys/types.h>

#include "loop/reactor.h"

/* A child that is no orphan. */
struct offspring {
    struct list node;
    pid_t pid;
};

struct orphans {
    struct reactor *reactor; /* NULL unless we collect them */
    struct list offspring;
    size_t n_inherited;
    struct offspring *inherited; /* children of the program that executed us */

    int victim; /* one that is dying, whose children come to us next */
    struct source death;
    struct alarm retry; /* instead, if the victim is dead and its tracer has yet to let go */
};

/* orphans_deinit() is needed also after a failure, and harmless for all zeros. */
int orphans_init(struct orphans *orphans, struct reactor *reactor);

/* Gives the dying a moment. */
void orphans_deinit(struct orphans *orphans);

/* Until it is taken off the list again, even if it is an inherited one. */
void orphans_spare(struct orphans *orphans, struct offspring *offspring, pid_t pid);

/*
 * For a member that ended before orphans_init(), and is not yet reaped. What was inherited from the
 * program that first executed a daemon is older than any member, so younger children are orphans.
 */
void orphans_claim_younger(struct orphans *orphans, pid_t member);

/* Kills the orphans that there are, and goes on by itself until their descendants are gone too. */
void orphans_sweep(struct orphans *orphans);
