/* What came of a revoke, as its event and its answer tell it. */
#include <string.h>

#include "registry/notes.h"
#include "registry/revoke-notes.h"
#include "registry/revoke-scope.h"

static void add_role(json_t *roles, const struct member *member) {
    const json_t *present;
    size_t i;

    json_array_foreach (roles, i, present)
        if (strcmp(json_string_value(present), member_role_name(member)) == 0)
            return;
    json_array_append_new(roles, json_string(member_role_name(member)));
}

static void add_holders(json_t *roles, const struct channel *channel) {
    for (int side = 0; side < SIDE_COUNT; side++)
        if (channel->ends[side].hold != HOLD_NONE || end_may_hand_back(&channel->ends[side]))
            add_role(roles, channel->ends[side].member);
}

/* Returns whether the proof holds. What is still out will say so in an event of its own. */
static bool collect_pending(const struct revoke_target *target, json_t *pending) {
    struct channel *channel;
    bool proven = !(target->role    ? target->role->unproven
                    : target->route ? target->route->unproven
                                    : target->cluster->unproven);

    list_for_each (channel, &target->cluster->channels, node) {
        if (!scope_covers(target, channel))
            continue;

        proven = false;
        channel->owes_event = true;
        channel_note(channel);
        add_holders(pending, channel);
    }
    return proven;
}

static json_t *describe_target(const struct revoke_target *target) {
    const struct role *role = target->role;
    const struct route *route = target->route;

    return json_pack("{ss ss? ss? ss?}", "scope",
                     role    ? "role"
                     : route ? "channel"
                             : "cluster",
                     "role", role ? role->spec->role : NULL, "host",
                     route ? route->roles[SIDE_HOST]->spec->role : NULL, "guest",
                     route ? route->roles[SIDE_GUEST]->spec->role : NULL);
}

json_t *revoke_make_outcome(const struct revoke *revoke) {
    json_t *outcome = describe_target(&revoke->target);
    json_t *members = json_array();
    json_t *killed = json_array();
    json_t *pending = json_array();
    bool proven = collect_pending(&revoke->target, pending);

    for (size_t i = 0; i < revoke->n_named; i++) {
        if (!revoke->named[i].former || revoke->named[i].killed)
            add_role(members, revoke->named[i].member);
        if (revoke->named[i].killed)
            add_role(killed, revoke->named[i].member);
    }
    json_object_update_new(outcome,
                           json_pack("{so sO? so sb so so}", "reason", audit_text(revoke->reason),
                                     "by", revoke->by, "members", members, "proven", proven,
                                     "killed", killed, "pending", pending));
    return outcome;
}

json_t *revoke_outcome(const struct cluster *cluster) {
    struct channel *channel;

    json_t *outcome = json_copy(cluster->outcome);
    if (!outcome)
        return NULL;

    json_t *pending = json_array();
    list_for_each (channel, &cluster->channels, node)
        add_holders(pending, channel);
    json_object_set_new(outcome, "pending", pending);
    json_object_set_new(outcome, "proven",
                        json_boolean(!cluster->unproven && list_empty(&cluster->channels)));
    return outcome;
}
