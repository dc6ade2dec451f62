/* The contenders that carry messages from one process to another. */
#pragma once

#include "bench.h"

#define SMALL_SIZE 24

extern const struct contender messages_libcluster;
extern const struct contender messages_libcluster_fanout;
extern const struct contender messages_floor;
extern const struct contender messages_unix;
extern const struct contender messages_iceoryx;
extern const struct contender messages_zeromq;
extern const struct contender messages_sd_bus;
