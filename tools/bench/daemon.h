/* A private clusterd in the worker's folder, set up with the real programs as a user would. */
#pragma once

#include <cluster/cluster.h>

#include "process.h"

#define BENCH_CLUSTER    "bench"
#define BENCH_MANIFEST   "bench.yaml"
#define BENCH_TIMEOUT_NS (30 * CLUSTER_SEC)

/* Start programs as `./member`, which is cluster-bench-member. */
bool daemon_start(void);
void daemon_stop(void);
pid_t daemon_pid(void);

#define clusterctl(...) \
    end_child(start_program((char *[]){CLUSTERCTL_PATH, __VA_ARGS__, NULL}, false), 0)

/* Writes and signs BENCH_MANIFEST, given all that follows its name. */
bool daemon_sign(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Creates that cluster, joins as "client" and waits for "server". Undone by daemon_stop(). */
bool daemon_connect(cluster_peer **ret_server);
