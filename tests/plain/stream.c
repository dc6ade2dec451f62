/* A plain peer's channel table: stream ids and their credit. */
#include "plain/peer.h"
#include "support/test.h"

uint32_t plain_open_stream(struct plain_peer *peer) {
    const struct plain_config *config = &peer->segment->config;

    for (uint32_t id = peer->is_host ? 2 : 1; id < config->max_streams; id += 2) {
        if (peer->streams[id].state != PLAIN_FREE)
            continue;
        peer->sent_totals[id] = 0;
        peer->streams[id].granted_total = config->credit;
        peer->streams[id].state = PLAIN_ACTIVE;
        return id;
    }
    test_fail("none of the plain peer's stream ids was freed");
}

int32_t plain_credit(const struct plain_peer *peer, uint32_t id) {
    return (int32_t)(peer->streams[id].granted_total - peer->sent_totals[id]);
}

void plain_send_value(struct plain_peer *peer, uint32_t id, struct plain_bytes value) {
    for (uint64_t deadline = test_deadline();;) {
        int32_t credit = plain_credit(peer, id);

        assert_true(credit >= 0);
        if ((size_t)credit >= value.size)
            break;
        plain_sleep(peer, &peer->streams[id].granted_total,
                    peer->sent_totals[id] + (uint32_t)credit, deadline);
    }
    peer->sent_totals[id] += (uint32_t)value.size;
    plain_send(peer, PLAIN_DATA, id, value);
}

void plain_grant(struct plain_peer *peer, uint32_t id, uint32_t size) {
    peer->streams[id].granted_total += size;
    plain_wake(peer, &peer->streams[id].granted_total);
}

void plain_expect_end(struct plain_peer *peer, enum plain_type type, uint32_t id) {
    struct plain_message end = plain_receive(peer, type);

    assert_int_equal(end.id, id);
    assert_int_equal(end.payload.size, 0);
    peer->streams[id].state = PLAIN_FREE;
}
