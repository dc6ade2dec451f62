/* This process as the other side of a pawn, which it outlives at every crash point. */
#pragma once

#include "chaos/script.h"
#include "chaos/sweep.h"
#include "support/membership.h"

/* Teardown frees the handles. */
extern struct stage {
    cluster_loop *loop; /* it serves the script */
    cluster_hub *hub;
    cluster_peer *bystander;
    cluster_peer *peer;
    char *pawn;
    const char *path;         /* of the shared file, if there is one */
    char *const *environment; /* for a victim */
    size_t descriptors, mappings;
} stage;

void stage_prepare(void **state);

/* Our descriptors and shared mappings: as they are now, and until they are no more than that. */
void note_holdings(void);
void await_holdings(void);

/* Serves with no delay, where serve_until() would cost a millisecond for each message. */
#define run_until(condition) wait_until((cluster_loop_wait(stage.loop, CLUSTER_MSEC), (condition)))

bool victim_has_ended(void);

/* Only a fault may cause an error, and a kill only a disconnect. */
void check_our_result(int r);

/* Waits for its end and disarms. Unless it was to be killed, it must have ended in good order. */
void check_victim(void);
