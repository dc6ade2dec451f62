/* The process at the other end of a link: noticing its death or silence, and seeing it off. */
#pragma once

#include "rpc/owner.h"

#define STOP_TIMEOUT_DEFAULT_NS CLUSTER_SEC

struct link;

/* Each descriptor may be -1. */
struct process_handles {
    int doorbell;
    int pidfd;
    int lifeline; /* closing it kills the process; only a child has one */
    pid_t pid;
    bool is_child;            /* ours to reap */
    bool is_supervised;       /* clusterd will say how it ended */
    uint64_t stop_timeout_ns; /* 0 for the default */
};

#define NO_PROCESS_HANDLES ((struct process_handles){.doorbell = -1, .pidfd = -1, .lifeline = -1})

/* Finds the process at the other end of the doorbell, if it can. Else the doorbell has to do. */
void process_handles_identify(struct process_handles *process);

/* Also reaps a child, if it has ended or its lifeline ends it now. */
void process_handles_close(struct process_handles *process);

struct liveness {
    struct process_handles process;
    struct watch doorbell;
    struct watch exit;
    bool has_rung;
    bool hung_up;
    bool exited;
    bool overdue;
    bool seen_off;   /* it can no longer be using the entry */
    bool sent_large; /* since the last trim */
    uint64_t connected_ns;
    uint64_t look_interval_ns;
    uint64_t trim_delay_ns;
    struct timer look; /* at a plain peer's ring */
    struct timer heartbeat;
    struct timer trim;
    struct timer patience;
};

/* Takes the descriptors out of `process`. The doorbell is closed when the link is unmapped. */
void liveness_init(struct link *link, struct process_handles *process);

int liveness_start(struct link *link);
void liveness_connect(struct link *link);

/* Starts the timers that a link needs while the loop does not poll it. */
void liveness_rest(struct link *link);

/* Waits in the background until the process has let go, then drops the loop's hold on the link. */
void liveness_end(struct link *link);

/* Looks again at whether an ended link still has to wait. */
void liveness_review(struct link *link);
