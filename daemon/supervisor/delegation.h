/*
 * Finding out whether the cgroup that we run in is ours to arrange. Being able to write to it says
 * nothing: root can write to all of them, and a user to those of every terminal window.
 */
#pragma once

#include <sys/types.h>

/* The path of a process's cgroup in the unified hierarchy, or NULL. The caller frees it. */
char *delegation_locate(pid_t pid);

/* Gives the path of our subtree in the unified hierarchy, or fails saying why there is none. */
int delegation_find(char **ret);

/* The matching subtree in the first version's memory hierarchy, or NULL. The caller frees it. */
char *delegation_find_memory(const char *root);

/* Where the daemon itself goes, since a cgroup that hands controllers down can hold no process. */
#define DELEGATION_LEAF "daemon"
