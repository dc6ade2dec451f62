/* What cluster-bench-member answers, and how it announces itself. */
#pragma once

#include "messages/work.h"

enum {
    METHOD_ECHO = 1,
    METHOD_ECHO_UNTOUCHED, /* answers with as many bytes, of which it writes the first word */
    METHOD_STREAM,
};

struct stream_request {
    struct order order;
    uint64_t size;
    uint64_t stream;
};

/* With this variable it serves nothing. It writes the struct below to that FIFO, and waits. */
#define ANNOUNCE_VARIABLE "BENCH_ANNOUNCE"

/* It then writes a line here, if this is open: s6 restarts at once only what has been ready. */
#define READY_FD 30

struct announcement {
    uint64_t started_ns;
    int64_t pid;
};
