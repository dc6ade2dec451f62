/* What the commands that show a cluster's status share. */
#pragma once

#include "remote.h"

/* Of the cluster that the invocation names. Returns EXIT_USAGE too. */
int status_fetch(const struct invocation *invocation, json_t **ret);

/* How many channels are open along one of its "declared_channels". */
size_t status_count_open(const json_t *status, const json_t *declared);

/* A line on whether a revoke's outcome is proven, or whom that waits for. */
int status_print_proof(const json_t *outcome);
