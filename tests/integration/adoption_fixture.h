/* What the tests of the daemon's death share. Their cluster is always named "m". */
#pragma once

#include "supervision_fixture.h"

/* Keys of a member, in a manifest's flow style. Any user can run the program. */
#define PUPPET(flags) test_format("exec: [%s, " flags "]", shared_program("puppet"))
#define BOXED         "sandbox: {read: [/usr, /proc]}"

/* This process as a member of "m". It leaves at teardown, before any daemon is stopped. */
struct self {
    cluster_loop *loop;
    cluster_member *member;
};

struct self *self_join(const char *role);

/* Starts the first daemon as that user, or as ourselves with 0. The others are started alike. */
void daemon_first(uid_t uid);
void daemon_kill(void);
void daemon_kill_at_once(void); /* without first asking it which members to kill at teardown */
void daemon_next(void);
void daemon_replace(void); /* both */

/* Kills a process while no daemon runs, and waits until it is no more, not even a zombie. */
void kill_unseen(pid_t pid, int signal);

/* Stops a process, and waits until it has stopped. */
void freeze(pid_t pid);

/* Forms "m" of two members with a channel from a to b, and waits until both have it. */
void form_pair(const char *settings, const char *a, const char *b);

/* Waits for a report from "a", an echo-host, with more calls than its last, and returns that. */
const char *await_more_calls(void);

/* The members and channels of its status, for comparing before and after. */
char *snapshot(void);

/* Revokes "m", and needs that to be proven with just these roles killed, given as JSON. */
void expect_proven_revoke(const char *killed);
