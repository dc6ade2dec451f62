/* A plain peer's rings and slots. Every atomic access is sequentially consistent. */
#include <string.h>

#include "plain/peer.h"
#include "support/test.h"

static uint32_t allocate_slot(struct plain_peer *peer) {
    const struct plain_pool *pool = &peer->out_pool;

    for (uint64_t deadline = test_deadline();;) {
        for (uint32_t slot = 0; slot < pool->count; slot++) {
            uint64_t bit = UINT64_C(1) << slot % 64;

            if (atomic_fetch_and(&pool->bitmap[slot / 64], ~bit) & bit)
                return slot;
        }
        plain_sleep(peer, pool->bitmap, 0, deadline);
    }
}

static void free_slot(struct plain_peer *peer, uint32_t slot) {
    uint64_t bit = UINT64_C(1) << slot % 64;

    if (atomic_fetch_or(&peer->in_pool.bitmap[slot / 64], bit) & bit)
        test_fail("slot %u came to us while it was marked free", slot);
    plain_wake(peer, &peer->in_pool.bitmap[slot / 64]);
}

struct plain_descriptor plain_describe(struct plain_peer *peer, struct plain_message message) {
    struct plain_descriptor descriptor = {
        .type = message.type,
        .id = message.id,
        .method = message.method,
        .slot = PLAIN_INLINE,
        .length = (uint32_t)message.payload.size,
    };
    uint8_t *place = descriptor.bytes;

    if (descriptor.length > PLAIN_INLINE_MAX) {
        assert_true(descriptor.length + sizeof(struct plain_slot) <= peer->out_pool.slot_size);
        descriptor.slot = allocate_slot(peer);

        struct plain_slot *slot = plain_pool_slot(&peer->out_pool, descriptor.slot);
        descriptor.generation = ++slot->generation;
        place = slot->bytes;
    }
    if (message.payload.data)
        memcpy(place, message.payload.data, message.payload.size);
    return descriptor;
}

void plain_push(struct plain_peer *peer, struct plain_descriptor descriptor) {
    struct plain_indices *indices = peer->out.indices;
    uint32_t head = indices->head;
    uint32_t next = (head + 1) % peer->out.size;

    for (uint64_t deadline = test_deadline(); indices->tail == next;)
        plain_sleep(peer, &indices->tail, next, deadline);
    assert_true(indices->tail < peer->out.size);

    peer->out.descriptors[head] = descriptor;
    indices->head = next;
    plain_wake(peer, &indices->head);
}

void plain_send(struct plain_peer *peer, enum plain_type type, uint32_t id,
                struct plain_bytes payload) {
    plain_push(peer, plain_describe(peer, (struct plain_message){type, id, 0, payload}));
}

void plain_request(struct plain_peer *peer, uint32_t id, uint64_t method,
                   struct plain_bytes arguments) {
    struct plain_message request = {PLAIN_REQUEST, id, method, JOIN(BYTES("\0"), arguments)};

    plain_push(peer, plain_describe(peer, request));
}

void plain_respond(struct plain_peer *peer, uint32_t id, struct plain_bytes value) {
    plain_send(peer, PLAIN_RESPONSE, id, JOIN(BYTES("\0\0"), value));
}

uint32_t plain_ring_count(const struct plain_ring *ring) {
    return (ring->indices->head + ring->size - ring->indices->tail) % ring->size;
}

/* Holds the sender to every rule about a descriptor, and finds its payload. */
static struct plain_bytes inspect(struct plain_peer *peer, const struct plain_descriptor *seen) {
    assert_int_equal(seen->flags | seen->reserved[0] | seen->reserved[1], 0);
    assert_true(seen->type == PLAIN_REQUEST || seen->method == 0);
    assert_true(seen->length <= peer->segment->config.max_payload);

    if (seen->length <= PLAIN_INLINE_MAX) {
        assert_int_equal(seen->slot, PLAIN_INLINE);
        assert_int_equal(seen->generation, 0);
        assert_int_equal(seen->offset, 0);
        return (struct plain_bytes){seen->bytes, seen->length};
    }

    struct plain_slot *slot = plain_pool_slot(&peer->in_pool, seen->slot);
    assert_int_equal(seen->generation, slot->generation);
    assert_true(sizeof(*slot) + seen->offset + seen->length <= peer->in_pool.slot_size);
    return (struct plain_bytes){slot->bytes + seen->offset, seen->length};
}

static struct plain_message receive(struct plain_peer *peer, enum plain_type type, bool copy) {
    struct plain_indices *indices = peer->in.indices;
    uint32_t tail = indices->tail;

    for (uint64_t deadline = test_deadline(); indices->head == tail;)
        plain_sleep(peer, &indices->head, tail, deadline);
    assert_true(indices->head < peer->in.size);

    struct plain_descriptor seen = peer->in.descriptors[tail];
    struct plain_bytes payload = inspect(peer, &seen);
    if (seen.type == PLAIN_GOODBYE && type != PLAIN_GOODBYE)
        test_fail("the plain peer was dropped: %.*s", (int)payload.size, payload.data);
    assert_int_equal(seen.type, type);
    payload = copy ? JOIN(payload) : (struct plain_bytes){NULL, payload.size};

    if (seen.slot != PLAIN_INLINE)
        free_slot(peer, seen.slot);
    indices->tail = (tail + 1) % peer->in.size;
    plain_wake(peer, &indices->tail);
    return (struct plain_message){type, seen.id, seen.method, payload};
}

struct plain_message plain_receive(struct plain_peer *peer, enum plain_type type) {
    return receive(peer, type, true);
}

size_t plain_discard(struct plain_peer *peer, enum plain_type type) {
    return receive(peer, type, false).payload.size;
}

void plain_echo(struct plain_peer *peer) {
    struct plain_message request = plain_receive(peer, PLAIN_REQUEST);

    assert_int_equal(plain_take_varint(&request.payload), 0);
    plain_respond(peer, request.id, request.payload);
}

void plain_expect_reply(struct plain_peer *peer, uint32_t id, struct plain_bytes value) {
    struct plain_message response = plain_receive(peer, PLAIN_RESPONSE);

    assert_int_equal(response.id, id);
    assert_bytes_equal(response.payload, JOIN(BYTES("\0\0"), value));
}
