/* The way of a new process from the clone to the exec, on which it sheds all that is ours. */
#pragma once

#include <sys/resource.h>

#include "supervisor/recipe.h"

/* The child's descriptors, by number. Those from FD_REPORT on do not survive the exec. */
enum {
    FD_SOCKET = 3,
    FD_PROGRAM, /* survives the exec only for a pinned script, whose interpreter has to read it */
    FD_REPORT,
    FD_RULESET,
    FD_COUNT,
};

struct launch {
    const struct recipe *recipe;
    int fds[FD_COUNT];         /* ours, by the number that each gets in the child; -1 for none */
    struct cgroup_doors doors; /* -1 for none */
    struct rlimit files;
};

/* Returns the child's number. */
pid_t launch_start(struct launch *launch, int *ret_pidfd);

/* What the child wrote to FD_REPORT: 0, or why the program did not start. */
int launch_read_report(int fd, const struct recipe *recipe);
