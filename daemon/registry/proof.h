/*
 * Has the kernel prove that a segment is dead. Its contents are punched out and F_SEAL_WRITE is
 * added, which the kernel refuses while any writable mapping remains. After that nobody can write
 * to it or map it writable, whatever descriptors they have kept, and it reads as zeros.
 */
#pragma once

#include <sys/types.h>

#include "loop/worker.h"

enum proof_result {
    PROOF_HOLDS,
    PROOF_REFUSED, /* something still maps it, or the kernel ran short; a later try may succeed */
    PROOF_SPOILT,  /* a holder added seals of its own, or wrote in between; no try ever will */
};

enum proof_mapping {
    PROOF_UNMAPPED,
    PROOF_MAPPED,
    PROOF_HIDDEN, /* we may not look at that process */
};

#define PROOF_SUSPECTS 2

/* A job for a worker, since a pinned page can stall the seal. */
struct proof {
    struct job job;
    int segment;                    /* -1 if it was lost with an earlier daemon */
    bool may_be_lost;               /* which does no harm: it is freed, or was never shared */
    pid_t suspects[PROOF_SUSPECTS]; /* 0 for none, and negative for one that is out of sight */

    enum proof_result result;
    enum proof_mapping mappings[PROOF_SUSPECTS]; /* unless PROOF_HOLDS */
};

void proof_run(struct job *job);
