/* The operation behind `metrics` and `top`: one sample of every total in the caller's sight. */
#include "api/operations.h"

#include "api/sight.h"
#include "base/clock.h"
#include "manifest/schema.h"
#include "registry/channel.h"

static json_t *describe_flow(const struct tally *tally, enum direction way) {
    return json_pack("{sI sI sI}", "calls", (json_int_t)tally->total[way].calls, "bytes",
                     (json_int_t)tally->total[way].bytes, "queued", (json_int_t)tally->queued[way]);
}

static json_t *describe_member(const struct seat *seat) {
    json_t *entry = report_seat(seat);

    entry = json_with_key(entry, "sent", describe_flow(&seat->tally, DIRECTION_OUT));
    return json_with_key(entry, "received", describe_flow(&seat->tally, DIRECTION_IN));
}

/* A seat that was ever taken stays in, or a sum over the role would fall. */
static json_t *describe_members(const struct cluster *cluster) {
    json_t *members = json_array();

    cluster_for_each_role (role, cluster)
        role_for_each_seat (seat, role)
            if (role->spec->exec || seat->index == 0 || seat->incarnations > 0)
                members = json_with_item(members, describe_member(seat));
    return members;
}

static json_t *describe_routes(const struct cluster *cluster) {
    struct channel *channel;

    CLEANUP(freep) int *n_open = calloc(cluster->n_routes + 1, sizeof(*n_open));
    if (!n_open)
        return NULL;

    list_for_each (channel, &cluster->channels, node)
        if (channel->route && channel->state == CHANNEL_OPEN)
            n_open[channel->route->index]++;

    json_t *routes = json_array();
    cluster_for_each_route (route, cluster)
        routes = json_with_item(
            routes,
            json_pack("{ss ss si so so}", "host", route->roles[SIDE_HOST]->spec->role, "guest",
                      route->roles[SIDE_GUEST]->spec->role, "open", n_open[route->index],
                      "to_guest", describe_flow(&route->tally, DIRECTION_OUT), "to_host",
                      describe_flow(&route->tally, DIRECTION_IN)));
    return routes;
}

static json_t *describe_cluster(struct cluster *cluster) {
    meter_refresh(cluster);
    return json_pack("{ss sI ss so so}", "name", cluster->name, "generation",
                     (json_int_t)cluster->generation, "state", cluster_state_name(cluster->state),
                     "members", describe_members(cluster), "channels", describe_routes(cluster));
}

int operation_metrics(struct order *order) {
    json_int_t now = (json_int_t)clock_now_ns();
    json_t *clusters = json_array();
    struct cluster *cluster;

    list_for_each (cluster, &order->api->registry->clusters, node)
        if (sight_covers(order, cluster->name))
            clusters = json_with_item(clusters, describe_cluster(cluster));
    return order_answer(order, json_pack("{sI so}", "monotonic_ns", now, "clusters", clusters));
}
