/* The test's own process as a member. All that these return is freed at teardown. */
#pragma once

#include <cluster/cluster.h>

#include "support/daemon.h"

/* A role that this process may take, in a manifest's flow style. */
#define OURSELVES test_format("principal: {uid: %u}", geteuid())

/* Long enough that nobody is killed for being slow on a busy machine. */
#define PATIENT "quiesce_timeout: 15s\n"

cluster_loop *membership_loop(void);
cluster_member *membership_join(cluster_loop *loop, const char *cluster, const char *role);

/* cluster_member_join(), for a test that expects an error or frees the member itself. */
int membership_try(cluster_loop *loop, const char *cluster, const char *role, cluster_member **ret);

/* Has a member from membership_try() freed at teardown. */
void membership_own(cluster_member *member);

/* Waits until the role's peer is connected. */
cluster_peer *membership_peer(cluster_member *member, const char *role);
size_t membership_count_peers(cluster_member *member);

/* Calls method 1 and, if that succeeds, checks the answer. */
int call_echo(cluster_peer *peer);

/* Like wait_until(), but runs the loop meanwhile. */
#define serve_until(loop, condition) wait_until((cluster_loop_dispatch(loop), (condition)))

/* Runs clusterctl --json while the loop is served, as a revoke that names this process needs. */
#define ctl_json_serving(loop, ...) \
    membership_await_json(loop,     \
                          child_start(ARGV(test_program("clusterctl"), __VA_ARGS__, "--json")))
json_t *membership_await_json(cluster_loop *loop, struct child *clusterctl);
