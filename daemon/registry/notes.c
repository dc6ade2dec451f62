#include "registry/notes.h"

void cluster_note_entry(struct cluster *cluster, struct entry *entry, const struct entry_type *type,
                        uint64_t id) {
    journal_note(&cluster->registry->journal, entry, type, cluster->id, id);
}

void cluster_commit(const struct cluster *cluster) {
    journal_commit(&cluster->registry->journal);
}

static void describe_charter(struct entry *entry, struct fact *fact) {
    const struct charter *charter = container_of(entry, struct cluster, charter_entry)->charter;

    fact->charter = (struct charter_fact){
        .path = charter->file.path,
        .text = {charter->file.text, charter->file.text_size},
        .signature = {charter->file.signature, charter->file.signature_size},
        .key_id = charter->key_id,
    };
}

static void describe_cluster(struct entry *entry, struct fact *fact) {
    const struct cluster *cluster = container_of(entry, struct cluster, entry);

    fact->cluster = (struct cluster_fact){
        .generation = cluster->generation,
        .creator_role = cluster->creator_role,
        .state = cluster->state,
        .from_operator = cluster->charter->from_operator,
        .withdrawn = cluster->charter->withdrawn,
        .listed = !list_empty(&cluster->node),
        .closing = cluster->closing,
        .revoke_sticks = cluster->revoke_sticks,
        .unproven = cluster->unproven,
        .reason = cluster->reason,
        .programs = {cluster->charter->programs},
        .outcome = {cluster->outcome},
    };
}

void cluster_note(struct cluster *cluster) {
    static const struct entry_type type = {FACT_CLUSTER, describe_cluster};

    cluster_note_entry(cluster, &cluster->entry, &type, 0);
}

void cluster_note_all(struct cluster *cluster) {
    static const struct entry_type type = {FACT_CHARTER, describe_charter};

    cluster_note_entry(cluster, &cluster->charter_entry, &type, 0);
    cluster_note(cluster);
    cluster_for_any_role (role, cluster) {
        role_note(role);
        role_for_any_seat (seat, role)
            if (seat->incarnations > 0)
                seat_note(seat);
    }
    cluster_for_any_route (route, cluster)
        if (route->revoked || route->unproven || route_is_former(route))
            route_note(route);
}

void cluster_strike(struct cluster *cluster) {
    journal_strike(&cluster->charter_entry);
    journal_strike(&cluster->entry);
    cluster_for_any_route (route, cluster)
        journal_strike(&route->entry);

    cluster_for_any_role (role, cluster) {
        journal_strike(&role->entry);
        role_for_any_seat (seat, role)
            journal_strike(&seat->entry);
    }
}

static void describe_role(struct entry *entry, struct fact *fact) {
    const struct role *role = container_of(entry, struct role, entry);

    fact->role = (struct role_fact){
        .id = role->id,
        .principal_uid = role->principal_uid,
        .has_joined = role->has_joined,
        .revoked = role->revoked,
        .unproven = role->unproven,
        .n_seats = role->n_seats,
        .name = role->spec->role,
        .is_spawned = role->spec->exec != NULL,
        .rank = role->remains.rank,
        .stop_timeout_ns = role->spec->stop_timeout_ns,
    };
}

void role_note(struct role *role) {
    static const struct entry_type type = {FACT_ROLE, describe_role};

    cluster_note_entry(role->cluster, &role->entry, &type, role_index(role));
}

static void describe_route(struct entry *entry, struct fact *fact) {
    const struct route *route = container_of(entry, struct route, entry);

    fact->route =
        (struct route_fact){route->roles[SIDE_HOST]->index, route->roles[SIDE_GUEST]->index,
                            route->revoked, route->unproven};
}

void route_note(struct route *route) {
    static const struct entry_type type = {FACT_ROUTE, describe_route};

    cluster_note_entry(route->roles[SIDE_HOST]->cluster, &route->entry, &type, route->index);
}

static void describe_seat(struct entry *entry, struct fact *fact) {
    fact->incarnations = container_of(entry, struct seat, entry)->incarnations;
}

void seat_note(struct seat *seat) {
    static const struct entry_type type = {FACT_SEAT, describe_seat};

    cluster_note_entry(seat->role->cluster, &seat->entry, &type, seat_place(seat));
}

static void describe_member(struct entry *entry, struct fact *fact) {
    const struct member *member = container_of(entry, struct member, entry);

    fact->member = (struct member_fact){
        .role = role_index(member_role(member)),
        .seat = member->seat ? member->seat->index : 0,
        .sponsor = member->sponsor ? member->sponsor->id : 0,
        .incarnation = member->incarnation,
        .state = member->state,
        .departure = member->departure,
        .uid = member->identity.uid,
        .gid = member->identity.gid,
        .process = member->stamp,
        .wrapper = member->wrapper_stamp,
        .has_process = member->pidfd >= 0,
        .is_watched = member->is_watched,
        .has_recall = member->has_recall,
        .dedicated = member->dedicated,
        .killed = member->killed,
        .attached = member->attached,
        .is_outgoing = member->is_outgoing,
        .reason = member->reason,
    };
}

/* The supervisor sees to the processes that it started. */
static void list_member_descriptors(struct entry *entry, int fds[ENTRY_DESCRIPTORS_MAX]) {
    const struct member *member = container_of(entry, struct member, entry);

    fds[0] = member->is_watched ? member->pidfd : -1;
}

void member_note(struct member *member) {
    static const struct entry_type type = {FACT_MEMBER, describe_member, list_member_descriptors};

    cluster_note_entry(member->cluster, &member->entry, &type, member->id);
}

static void describe_channel(struct entry *entry, struct fact *fact) {
    const struct channel *channel = container_of(entry, struct channel, entry);

    fact->channel = (struct channel_fact){
        .route = channel->route ? channel->route->index : FACT_NOBODY,
        .opener = channel->opener ? channel->opener->id : 0,
        .word = (uint32_t)channel->word,
        .closed_as = channel->closed_as,
        .is_open = channel->state == CHANNEL_OPEN,
        .owes_event = channel->owes_event,
        .segment = channel->stamp,
    };
    for (int side = 0; side < SIDE_COUNT; side++) {
        const struct end *end = &channel->ends[side];

        fact->channel.ends[side] = (struct end_fact){
            end->member->id, end->stamp, end->hold != HOLD_NONE, end->was_sent, end->condemned};
    }
}

static void list_channel_descriptors(struct entry *entry, int fds[ENTRY_DESCRIPTORS_MAX]) {
    const struct channel *channel = container_of(entry, struct channel, entry);

    fds[0] = channel->segment;
    for (int side = 0; side < SIDE_COUNT; side++)
        fds[1 + side] = channel->ends[side].doorbell;
}

/* One that is only planned will be planned again. */
void channel_note(struct channel *channel) {
    static const struct entry_type type = {FACT_CHANNEL, describe_channel,
                                           list_channel_descriptors};

    if (channel->state != CHANNEL_PLANNED && !channel->abandoned)
        cluster_note_entry(channel->cluster, &channel->entry, &type, channel->id);
}
