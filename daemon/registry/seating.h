/* Whether a process from outside may have a place in a cluster, as a member or as a visitor. */
#pragma once

#include "registry/member.h"

/* Seats a process whose principal was checked, and has it join. Gives a reference. */
int member_admit(struct role *role, int pidfd, const struct identity *identity,
                 struct member **ret);

/* The same for a visitor, which gets a channel to a member in that role. `sponsor` may be NULL. */
int member_admit_visitor(struct role *role, struct member *sponsor, int pidfd,
                         const struct identity *identity, struct member **ret);

/* Ends the visits whose sponsors have lost the right to them. */
void member_review_visits(struct cluster *cluster);
