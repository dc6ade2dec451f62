/* The operations that only look: list, status, record and events. */
#include "api/operations.h"

#include <string.h>

#include "api/sight.h"
#include "base/fd.h"
#include "control/enclosure.h"
#include "control/roster.h"
#include "manifest/schema.h"
#include "registry/channel.h"
#include "registry/gate.h"
#include "registry/revoke.h"

static json_t *describe_outsider(const struct seat *seat) {
    const struct member *member = seat->member;

    return json_pack("{so ss si sn sn sn sn}", "pid",
                     member && member->identity.pid > 0 ? json_integer(member->identity.pid)
                                                        : json_null(),
                     "lifecycle", member ? "running" : "stopped", "restarts", 0, "waits_for",
                     "standby_pid", "cause", "reason");
}

static enum member_state seat_state(const struct seat *seat) {
    if (seat->member)
        return seat->member->state;
    return seat->incarnations > 0 || !role_is_open(seat->role) ? MEMBER_DEPARTED : MEMBER_EXPECTED;
}

json_t *report_seat(const struct seat *seat) {
    const struct role *role = seat->role;

    json_auto_t *entry = json_pack("{ss si ss sI sb sb}", "role", role->spec->role, "instance",
                                   seat->index, "state", member_state_name(seat_state(seat)),
                                   "incarnation", (json_int_t)seat->incarnations, "required",
                                   role->required, "revoked", role->revoked);
    json_t *process = role->spec->exec ? supervisor_describe(seat) : describe_outsider(seat);

    return json_object_update_new(entry, process) < 0 ? NULL : TAKE(entry);
}

/* The vacant seats of an outside role say nothing new, so one stands for them if all are. */
static json_t *describe_members(const struct cluster *cluster) {
    json_t *members = json_array();

    cluster_for_each_role (role, cluster) {
        size_t before = json_array_size(members);

        role_for_each_seat (seat, role)
            if (role->spec->exec || seat->member)
                members = json_with_item(members, report_seat(seat));
        if (json_array_size(members) == before)
            members = json_with_item(members, report_seat(role->seats[0]));
    }
    return members;
}

static json_t *describe_channels(const struct cluster *cluster) {
    json_t *channels = json_array();
    struct channel *channel;

    list_for_each (channel, &cluster->channels, node)
        if (channel->state == CHANNEL_OPEN)
            channels = json_with_item(
                channels,
                json_pack("{ss ss}", "host", member_role_name(channel->ends[SIDE_HOST].member),
                          "guest", member_role_name(channel->ends[SIDE_GUEST].member)));
    return channels;
}

static json_t *describe_routes(const struct cluster *cluster) {
    json_t *routes = json_array();

    for (size_t i = 0; i < cluster->manifest->n_channels; i++) {
        const struct route *route = cluster->routes[i];

        routes = json_with_item(
            routes, json_pack("{ss ss sb}", "host", route->roles[SIDE_HOST]->spec->role, "guest",
                              route->roles[SIDE_GUEST]->spec->role, "revoked", route->revoked));
    }
    return routes;
}

static json_t *describe_awaited(const struct cluster *cluster) {
    json_t *awaited = json_array();

    cluster_for_each_role (role, cluster)
        if (gate_awaits(role))
            awaited = json_with_item(awaited, json_string(role->spec->role));
    return awaited;
}

static json_t *describe_cluster(const struct cluster *cluster) {
    return json_pack("{ss sI ss so}", "name", cluster->name, "generation",
                     (json_int_t)cluster->generation, "state", cluster_state_name(cluster->state),
                     "reason",
                     cluster_is_live(cluster) ? json_null() : audit_text(cluster->reason));
}

json_t *report_status(const struct cluster *cluster) {
    json_auto_t *status = describe_cluster(cluster);

    json_t *details = json_pack(
        "{sI so so so so so so?}", "serial", (json_int_t)cluster->manifest->serial,
        "manifest_sha256", cluster_digest_to_json(cluster), "awaited", describe_awaited(cluster),
        "members", describe_members(cluster), "channels", describe_channels(cluster),
        "declared_channels", describe_routes(cluster), "revoke", revoke_outcome(cluster));
    return json_object_update_new(status, details) < 0 ? NULL : TAKE(status);
}

int operation_status(struct order *order) {
    return order_answer(order, report_status(order->cluster));
}

static uint32_t count_joined(const struct cluster *cluster) {
    struct member *member;
    uint32_t count = 0;

    list_for_each (member, &cluster->members, node)
        count += member->state == MEMBER_JOINED;
    return count;
}

static uint32_t count_open_channels(const struct cluster *cluster) {
    struct channel *channel;
    uint32_t count = 0;

    list_for_each (channel, &cluster->channels, node)
        count += channel->state == CHANNEL_OPEN;
    return count;
}

static uint32_t count_failed(const struct cluster *cluster) {
    uint32_t count = 0;

    cluster_for_each_role (role, cluster)
        role_for_each_seat (seat, role)
            count += role->spec->exec && supervisor_has_given_up(seat);
    return count;
}

int operation_list(struct order *order) {
    json_t *clusters = json_array();
    struct cluster *cluster;

    list_for_each (cluster, &order->api->registry->clusters, node) {
        if (!sight_covers(order, cluster->name))
            continue;

        json_t *entry = describe_cluster(cluster);
        entry = json_with_key(entry, "joined", json_integer(count_joined(cluster)));
        entry = json_with_key(entry, "failed", json_integer(count_failed(cluster)));
        entry = json_with_key(entry, "open_channels", json_integer(count_open_channels(cluster)));
        clusters = json_with_item(clusters, entry);
    }
    return order_answer(order, clusters);
}

static struct roster_member roster_member_of(const struct member *member) {
    struct roster_member entry = {
        .id = member->id,
        .instance = member->seat ? member->seat->index : 0,
        .incarnation = member->incarnation,
        .pid = member->identity.pid,
        .uid = member->identity.uid,
        .gid = member->identity.gid,
    };

    control_set_name(entry.role, member_role_name(member), "role");
    return entry;
}

int operation_record(struct order *order) {
    const struct cluster *cluster = order->cluster;
    CLEANUP(roster_deinit)
    struct roster roster = {
        .generation = cluster->generation,
        .members = calloc(count_joined(cluster) + 1, sizeof(struct roster_member)),
    };
    CLEANUP(freep) uint8_t *data = NULL;
    struct member *member;
    size_t size;

    if (!roster.members)
        return error_no_memory();

    control_set_name(roster.cluster, cluster->name, "cluster");
    memcpy(roster.manifest_digest, cluster->manifest->digest, sizeof(roster.manifest_digest));
    list_for_each (member, &cluster->members, node)
        if (member->state == MEMBER_JOINED)
            roster.members[roster.n_members++] = roster_member_of(member);

    int r = roster_sign(&roster, cluster->registry->secret_key, &data, &size);
    return r < 0 ? r : order_answer_fd(order, enclosure_from_bytes(data, size));
}

int operation_key(struct order *order) {
    const struct registry *registry = order->api->registry;

    return order_answer_fd(
        order, enclosure_from_bytes(registry->public_key, sizeof(registry->public_key)));
}

/* Events that the caller may not see do not end its wait, or it would learn when they happen. */
static int answer_with_news(struct order *order) {
    struct audit *audit = &order->api->registry->audit;
    bool empty;

    int events = sight_read_events(order, order->number, &empty);
    if (!empty)
        return order_answer_fd(order, events);

    fd_close(&events);
    order->number = max_u64(order->number, audit->written);
    list_append(&audit->waiters, &order->waiter.node);
    return ORDER_PENDING;
}

static void on_event(struct waiter *waiter, void *audit) {
    struct order *order = container_of(waiter, struct order, waiter);

    int r = answer_with_news(order);
    if (r != ORDER_PENDING)
        order->done(order, r);
}

/* A follower asks again for what came after the last one it saw, so nothing is queued for it. */
int operation_events(struct order *order) {
    order->number = order->request->number;
    order->waiter.wake = on_event;
    if (order->request->wait)
        return answer_with_news(order);
    return order_answer_fd(order, sight_read_events(order, order->number, &(bool){false}));
}
