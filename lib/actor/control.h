/* What the functions that control and those that observe have in common. Neither needs the lock. */
#pragma once

#include "actor/supervisor.h"

/* Like actor_lock(), but -EPERM unless the actor is below the supervisor. */
int control_lock(const cluster_supervisor *supervisor, cluster_actor_ref ref, cluster_actor **ret);

/* Fills in a caller's struct, which starts with its size, from ours. What we lack becomes zero. */
int snapshot_copy(void *theirs, const void *ours, size_t our_size);
