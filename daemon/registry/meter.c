#include "registry/meter.h"

#include <string.h>

#include "base/clock.h"
#include "registry/channel.h"
#include "registry/tallies.h"
#include "segment/traffic.h"

/* Far beyond what a ring can carry, yet a vanishing part of what 64 bits of garbage can say. */
#define CALLS_PER_NS_MAX 1
#define BYTES_PER_NS_MAX (64 * KIB) /* a payload that is sent in place takes no time to send */

/* A reading and its time are not taken at quite the same moment. */
#define SLACK_NS CLUSTER_SEC

/*
 * What a counter has gained, or 0 if that is more than it could have in that time. One that wraps
 * gains a little, and one that runs backwards gains far too much.
 */
static uint64_t meter_step(uint64_t before, uint64_t after, uint64_t elapsed_ns,
                           uint64_t most_per_ns) {
    uint64_t step = after - before;

    return step <= INT64_MAX && step / most_per_ns <= clock_add(elapsed_ns, SLACK_NS) ? step : 0;
}

static void flow_add(struct flow *flow, struct flow more) {
    flow->calls = min_u64(flow->calls + more.calls, INT64_MAX);
    flow->bytes = min_u64(flow->bytes + more.bytes, INT64_MAX);
}

/* A tally that a channel counts toward, and the direction in it of what the host sends. */
struct share {
    struct tally *tally;
    enum direction from_host;
};

#define SHARES_MAX 3

/* A visitor has neither a seat nor a route. */
static size_t find_shares(const struct channel *channel, struct share shares[SHARES_MAX]) {
    struct seat *host = channel->ends[SIDE_HOST].member->seat;
    struct seat *guest = channel->ends[SIDE_GUEST].member->seat;
    size_t count = 0;

    if (channel->route)
        shares[count++] = (struct share){&channel->route->tally, DIRECTION_OUT};
    if (host)
        shares[count++] = (struct share){&host->tally, DIRECTION_OUT};
    if (guest)
        shares[count++] = (struct share){&guest->tally, DIRECTION_IN};
    return count;
}

static enum direction direction_in(const struct share *share, int direction_of_host) {
    return direction_of_host == (int)share->from_host ? DIRECTION_OUT : DIRECTION_IN;
}

static struct flow advance(struct flow *seen, const struct traffic *traffic, uint64_t elapsed_ns) {
    struct flow step = {
        meter_step(seen->calls, traffic->calls, elapsed_ns, CALLS_PER_NS_MAX),
        meter_step(seen->bytes, traffic->bytes, elapsed_ns, BYTES_PER_NS_MAX),
    };

    *seen = (struct flow){traffic->calls, traffic->bytes};
    return step;
}

static void take_reading(struct channel *channel) {
    struct meter *meter = &channel->meter;
    struct traffic traffic[DIRECTION_COUNT];
    struct share shares[SHARES_MAX];
    size_t n_shares = find_shares(channel, shares);
    uint64_t now = clock_now_ns();

    if (channel->segment < 0 || meter->finished ||
        traffic_read(channel->segment, channel->route ? channel->route->max_payload : 0,
                     &traffic[DIRECTION_OUT], &traffic[DIRECTION_IN]) < 0)
        return;

    for (int way = 0; way < DIRECTION_COUNT; way++) {
        struct flow step = advance(&meter->seen[way], &traffic[way], now - meter->seen_ns);

        flow_add(&meter->believed[way], step);
        for (struct share *share = shares; share < shares + n_shares; share++) {
            flow_add(&share->tally->total[direction_in(share, way)], step);
            if (channel->state == CHANNEL_OPEN)
                share->tally->queued[direction_in(share, way)] += traffic[way].queued;
        }
    }
    meter->seen_ns = now;
}

void meter_start(struct channel *channel) {
    channel->meter = (struct meter){.seen_ns = clock_now_ns()};
}

void meter_finish(struct channel *channel) {
    static const struct flow nothing[DIRECTION_COUNT];
    struct meter *meter = &channel->meter;
    struct share shares[SHARES_MAX];
    size_t n_shares = find_shares(channel, shares);

    if (meter->finished)
        return;

    tallies_restore(channel->cluster);
    take_reading(channel);
    meter->finished = true;
    if (memcmp(meter->believed, nothing, sizeof(nothing)) == 0)
        return;

    for (struct share *share = shares; share < shares + n_shares; share++)
        for (int way = 0; way < DIRECTION_COUNT; way++)
            flow_add(&share->tally->ended[direction_in(share, way)], meter->believed[way]);
    tallies_save(channel);
}

void meter_refresh(struct cluster *cluster) {
    struct channel *channel;

    tallies_restore(cluster);
    cluster_for_each_route (route, cluster)
        memset(route->tally.queued, 0, sizeof(route->tally.queued));
    cluster_for_each_role (role, cluster)
        role_for_each_seat (seat, role)
            memset(seat->tally.queued, 0, sizeof(seat->tally.queued));

    list_for_each (channel, &cluster->channels, node)
        take_reading(channel);
}
