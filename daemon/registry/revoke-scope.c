#include "registry/revoke-scope.h"

bool scope_is_whole(const struct revoke_target *target) {
    return !target->role && !target->route;
}

bool scope_is_passing(const struct revoke_target *target) {
    return target->horizon != 0;
}

static bool is_in_role(const struct revoke_target *target, const struct member *member) {
    const struct seat *seat = (member->sponsor ?: member)->seat;

    return seat && seat->role == target->role && seat->index >= target->first_seat;
}

bool scope_covers(const struct revoke_target *target, const struct channel *channel) {
    if (scope_is_passing(target) && channel->id >= target->horizon)
        return false;
    if (target->role)
        return is_in_role(target, channel->ends[SIDE_HOST].member) ||
               is_in_role(target, channel->ends[SIDE_GUEST].member);
    return !target->route || channel->route == target->route;
}

bool scope_has_end(const struct revoke_target *target, const struct member *member,
                   enum hold hold) {
    struct end *end;

    list_for_each (end, &member->ends, node)
        if (end->hold >= hold && scope_covers(target, end->channel))
            return true;
    return false;
}

/* Leaving is no way out. Whatever a former member has said, it is named until the seal agrees. */
bool scope_names(const struct revoke_target *target, const struct member *member) {
    if (target->role && !is_in_role(target, member))
        return false;
    if (member->state == MEMBER_DEPARTED)
        return member->pidfd >= 0 && scope_has_end(target, member, HOLD_NONE);
    return !target->route || scope_has_end(target, member, HOLD_NONE);
}
