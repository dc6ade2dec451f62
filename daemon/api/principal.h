/* Whether a process is who a role's `principal` says. Every field that is given must match. */
#pragma once

#include <stdatomic.h>
#include <sys/stat.h>

#include "api/caller.h"

/* All fields but `sha256`. -EACCES says which one failed, in words for an operator only. */
int principal_check(const struct role *role, const struct caller *caller,
                    const struct control_join *join, const uint8_t nonce[CONTROL_NONCE_SIZE]);

/*
 * Whether the text of /proc/PID/cgroup puts a process in that systemd unit. A user can name the
 * groups below their own manager as they please, so those count only for `trusted_uid`.
 */
bool principal_unit_matches(const char *cgroups, const char *unit, uid_t trusted_uid);

/* The `sha256` field, as a job for a worker: the program may be large, or on a slow filesystem. */
struct program_check {
    struct job job;
    pid_t pid;
    const uint8_t *sha256;
    atomic_bool cancelled;

    int result; /* 1 if it matches, 0 if not, or an error */
    struct stat program;
};

void program_check_run(struct job *job);

/* Whether the process still runs the program that was hashed. */
bool program_check_still_holds(const struct program_check *check, int pidfd);
