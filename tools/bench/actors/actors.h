/* The cases of libcluster-actor. Ping-pong is a ring of two. */
#pragma once

#include "bench.h"

/* What both runtimes do in a turn. Each first does one sample's work untimed, to warm its caches.
 */
#define ACTOR_SAMPLES       20
#define HOPS_PER_SAMPLE     10000
#define RESTARTS_PER_SAMPLE 10 /* few, as OTP looks through all recent restarts at each one */

extern const struct contender ring_libcluster, ring_worker, ring_erlang;
extern const struct contender revival_libcluster, revival_worker, revival_erlang;
extern const struct contender idle_libcluster;
extern const struct contender commit_libcluster, commit_lmdb;
