/*
 * A cgroup for each process that we start, so that all it forks can be killed at once and its
 * memory bounded. We make them only in a subtree that was delegated to us.
 */
#pragma once

#include "base/error.h"
#include "journal/fact.h"
#include "loop/reactor.h"

struct cgroups {
    struct reactor *reactor;
    char *root;        /* in the unified hierarchy; NULL if nothing is delegated */
    char *memory_root; /* where a hybrid machine keeps the memory controller instead; or NULL */
    bool has_memory;
    char obstacle[ERROR_TEXT_MAX]; /* why there is no root */
    uint64_t last_number;
    struct list dying;
};

struct cgroup;

/* Does not fail: it leaves no root, and an obstacle. */
void cgroups_init(struct cgroups *cgroups, struct reactor *reactor);

/* Gives the dying a moment, and leaves the subtree as it was found. */
void cgroups_deinit(struct cgroups *cgroups);

/* A `memory_max` of 0 is no limit. Any other needs `has_memory`. */
int cgroup_new(struct cgroups *cgroups, const char *label, uint64_t memory_max,
               struct cgroup **ret);

/* `cgroup` may be NULL. The fact borrows from it. */
void cgroup_describe(const struct cgroup *cgroup, struct cgroup_fact *fact);

/* An earlier daemon's, which need not lie in our subtree. NULL if it is no longer there. */
struct cgroup *cgroup_adopt(struct cgroups *cgroups, const struct cgroup_fact *fact);

/* Removes the empty ones that an earlier daemon left in our subtree. */
void cgroups_tidy(const struct cgroups *cgroups);

/* Sends SIGKILL to all that is in it. */
void cgroup_kill(const struct cgroup *cgroup);

/* Kills all that is in it, and removes it once that is gone. Takes NULL. */
void cgroup_release(struct cgroup *cgroup);

/* The ways in for a new process. */
struct cgroup_doors {
    int folder; /* for CLONE_INTO_CGROUP */
    int tasks;  /* on a hybrid machine, it writes "0" to this too; otherwise -1 */
};

int cgroup_open_doors(const struct cgroup *cgroup, struct cgroup_doors *doors);

/* Whether the kernel has killed anything in it for want of memory. */
bool cgroup_saw_oom(const struct cgroup *cgroup);

/* Whether `path` is this cgroup or one inside it. False if either is NULL. */
bool cgroup_contains(const struct cgroup *cgroup, const char *path);
