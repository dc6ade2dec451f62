/*
 * What a cluster's state makes of its members. The boot gate holds back every channel until each
 * required role has joined, and ends a cluster that waits too long. A cluster in which nobody is
 * left or awaited is ended too.
 */
#pragma once

#include "registry/cluster.h"

void gate_init(struct cluster *cluster);

/* From now on the role has its ready_timeout to join. Later calls change nothing. */
void gate_start_clock(struct role *role);

/* After any change among the members. It may open the gate at once; a revoke comes later. */
void gate_review(struct cluster *cluster);

/* Whether the gate is closed for want of this role. */
bool gate_awaits(const struct role *role);

/* Says whether somebody may yet come to the seat. Only the supervisor knows, for its own. */
void seat_set_abandoned(struct seat *seat, bool abandoned);
