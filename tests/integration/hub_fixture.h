/* A host in the test's own process, with test-guest as its plugin. All is freed at teardown. */
#pragma once

#include <errno.h>
#include <signal.h>
#include <string.h>

#include <cluster/cluster.h>

#include "base/macros.h"
#include "programs/guest.h"
#include "support/test.h"

#define HUB_OPTIONS(...) (&(cluster_hub_options){.size = sizeof(cluster_hub_options), __VA_ARGS__})
#define SPAWN_OPTIONS(...) \
    (&(cluster_spawn_options){.size = sizeof(cluster_spawn_options), __VA_ARGS__})

struct host {
    cluster_loop *loop;
    cluster_hub *hub;
    cluster_peer *latest; /* the last to connect */
    unsigned connected;
    unsigned disconnected;
    unsigned writable;
};

/* Its loop serves GUEST_FILL as test-guest does. */
struct host *host_start(const cluster_hub_options *options);

/* Frees the hub and the loop ahead of teardown. */
void host_stop(struct host *host);

/* Does not wait for it to attach. */
cluster_peer *host_spawn(struct host *host, const cluster_spawn_options *options);

/* A host with one connected guest. */
cluster_peer *guest_start(const cluster_hub_options *options);

/* A guest in this process, on a loop of its own, that has walked into test_path("hub"). */
cluster_peer *guest_walk_in(struct host *host);

/* What the guests have printed. */
char *guest_output(void);

/* Runs the loop until `condition` holds. */
#define run_until(loop, condition) wait_until((cluster_loop_dispatch(loop), (condition)))

cluster_call *call_new(cluster_peer *peer, uint64_t method);
cluster_call *call_start(cluster_peer *peer, uint64_t method, const void *data, size_t size);

/* Calls a method and drops its reply. */
int call_simply(cluster_peer *peer, uint64_t method, const void *data, size_t size);

/* The pattern that guest_fill() writes. */
uint8_t *pattern_new(size_t size, uint64_t seed);

void assert_result(const cluster_call *call, const void *expected, size_t size);
void assert_echoes(cluster_peer *peer, size_t size);

/* How much of the segments that this process maps is resident, in bytes. */
size_t segments_resident(void);
