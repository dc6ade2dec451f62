/* How a plain peer finds its parts of a segment, attaches and leaves. */
#include "plain/peer.h"

#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "support/test.h"

void plain_hang_up(struct plain_peer *peer) {
    if (peer->doorbell >= 0)
        close(peer->doorbell);
    peer->doorbell = -1;
}

static void hang_up(void *peer) {
    plain_hang_up(peer);
}

static struct plain_peer *peer_new(struct plain_segment *segment, unsigned id, bool is_host) {
    const struct plain_config *config = &segment->config;

    assert_in_range(id, 1, config->max_guests);
    struct plain_entry *entry = &segment->entries[id - 1];
    struct plain_descriptor *rings = (void *)(segment->bytes + entry->ring_offset);
    struct plain_ring to_host = {&entry->to_host, rings, config->ring_size};
    struct plain_ring to_guest = {&entry->to_guest, rings + config->ring_size, config->ring_size};
    struct plain_peer *peer = test_alloc(sizeof(*peer));

    assert_int_equal(entry->ring_offset % 64, 0);
    *peer = (struct plain_peer){
        .segment = segment,
        .is_host = is_host,
        .id = id,
        .entry = entry,
        .out = is_host ? to_guest : to_host,
        .in = is_host ? to_host : to_guest,
        .out_pool = plain_segment_pool(segment, is_host ? 0 : id),
        .in_pool = plain_segment_pool(segment, is_host ? id : 0),
        .streams = (void *)(segment->bytes + entry->channel_table_offset),
        .sent_totals = test_alloc(config->max_streams * sizeof(uint32_t)),
        .doorbell = -1,
        .wake = PLAIN_WAKE_FUTEX | PLAIN_WAKE_DOORBELL,
    };
    test_defer(hang_up, peer);
    return peer;
}

static bool change_state(struct plain_entry *entry, uint32_t from, uint32_t to) {
    return atomic_compare_exchange_strong(&entry->state, &from, to);
}

struct plain_peer *plain_host(struct plain_segment *segment, unsigned peer_id) {
    return peer_new(segment, peer_id, true);
}

int plain_reserve(struct plain_peer *host) {
    int ends[2];

    assert_true(change_state(host->entry, PLAIN_EMPTY, PLAIN_RESERVED));
    host->entry->epoch++;
    assert_syscall(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends));
    host->doorbell = ends[0];
    return ends[1];
}

struct plain_peer *plain_use_ticket(struct plain_segment *segment, unsigned peer_id, int doorbell) {
    struct plain_peer *guest = peer_new(segment, peer_id, false);

    guest->doorbell = doorbell;
    assert_true(change_state(guest->entry, PLAIN_RESERVED, PLAIN_ATTACHED));
    plain_beat(guest);
    return guest;
}

struct plain_peer *plain_walk_in(struct plain_segment *segment) {
    for (unsigned id = 1; id <= segment->config.max_guests; id++) {
        if (!change_state(&segment->entries[id - 1], PLAIN_EMPTY, PLAIN_ATTACHED))
            continue;

        struct plain_peer *guest = peer_new(segment, id, false);
        guest->entry->epoch++;
        plain_beat(guest);
        return guest;
    }
    return NULL;
}

void plain_beat(struct plain_peer *guest) {
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    guest->entry->last_heartbeat = (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

void plain_say_goodbye(struct plain_peer *peer, const char *reason) {
    if (reason)
        plain_send(peer, PLAIN_GOODBYE, 0, plain_string(reason));
    if (peer->is_host)
        peer->segment->header->host_goodbye = 1;
    else
        peer->entry->state = PLAIN_LEAVING;
}
