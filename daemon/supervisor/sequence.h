/* Whose turn it is to start or to stop, and who restarts along with whom. */
#pragma once

#include "supervisor/crew.h"

/* These let every unit go ahead that has nobody left to wait for. */
void sequence_start(struct crew *crew);
void sequence_stop(struct crew *crew);

/* The unit is about to be restarted. Takes along those that the cluster's strategy names. */
void sequence_sweep(struct unit *ended);

/* The first role that this one is after and that is not ready yet; or NULL. */
const struct post *sequence_obstacle(const struct post *post);
