/* Turns what clusterd hands a member into a link. */
#include "rpc/link.h"
#include "segment/entry.h"

/*
 * The other member may have had the segment first, and rewritten its header. These bound what
 * that can make us allocate.
 */
#define CHANNEL_CREDIT_MAX  (16 * MIB)
#define CHANNEL_STREAMS_MAX 256

static int check_segment(const struct segment *segment) {
    const struct geometry *geometry = &segment->geometry;
    const struct segment_config *config = &geometry->config;

    if (segment->kind != SEGMENT_SEALED)
        return error_set(-EPERM, "the channel's segment is not sealed against shrinking");
    if (!geometry->extended || config->max_guests != 1 || config->heartbeat_ns != 0 ||
        config->stream_credit > CHANNEL_CREDIT_MAX || config->max_streams > CHANNEL_STREAMS_MAX)
        return error_set(-EPROTO, "shm.segment.header: this is not the segment of a channel");
    return 0;
}

int channel_open(cluster_peer *peer, const struct channel_end *end) {
    CLEANUP(segment_unrefp) struct segment *segment = NULL;
    struct link_setup setup = {
        .side = end->is_host ? SIDE_HOST : SIDE_GUEST,
        .process = {.doorbell = end->doorbell,
                    .pidfd = end->pidfd,
                    .lifeline = -1,
                    .pid = end->pid,
                    .is_supervised = true},
        .gates = {end->cluster, end->channel},
        .vitals = end->vitals,
        .only = end->only,
        .releasing = end->releasing,
        .released = end->released,
        .userdata = end->userdata,
    };

    int r = segment_open(end->segment, &segment);
    if (r == 0)
        r = check_segment(segment);
    if (r < 0) {
        process_handles_close(&setup.process);
        return r;
    }

    setup.epoch = entry_epoch(segment, 0);
    setup.segment = TAKE(segment);
    return link_open(peer, &setup, NULL);
}
