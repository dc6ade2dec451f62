/* The contenders that start, restart and revoke processes. */
#pragma once

#include "bench.h"

extern const struct contender restart_libcluster;
extern const struct contender restart_runit;
extern const struct contender restart_s6;
extern const struct contender restart_standby;

/* A case's size is the number of members. */
extern const struct contender scale_activation;
extern const struct contender scale_revoke;
extern const struct contender scale_memory;
