/* Which channels a revoke covers, and which members it names. */
#pragma once

#include "registry/channel.h"
#include "registry/revoke.h"

bool scope_is_whole(const struct revoke_target *target);
bool scope_is_passing(const struct revoke_target *target);
bool scope_covers(const struct revoke_target *target, const struct channel *channel);
bool scope_names(const struct revoke_target *target, const struct member *member);

/* Whether the member has an end of a covered channel, with at least that hold on it. */
bool scope_has_end(const struct revoke_target *target, const struct member *member, enum hold hold);
