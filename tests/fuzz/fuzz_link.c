/*
 * The input is a script for the far end of a live link, which is a host or a guest, plain or with
 * the extension. It sends what it likes and writes where it likes, while our end uses the whole
 * API. At worst the link ends, with a reason that is safe to print and nothing left behind.
 */
#include <sys/socket.h>
#include <unistd.h>

#include "base/text.h"
#include "conformance/workload.h"
#include "fuzz/fuzz.h"
#include "fuzz/small.h"
#include "rpc/link.h"
#include "segment/entry.h"

/* It has a port like ours, which keeps its messages well-formed until the script spoils them. */
struct rogue {
    struct input script;
    struct port port;
    struct workload *victim;
    uint32_t request_id; /* of the latest request that it took */
};

/* The payload is the script's own bytes and then `padding` more, which are left as they are. */
static void fill(struct rogue *rogue, struct wire_descriptor *descriptor, size_t padding) {
    struct input bytes = input_take(&rogue->script, input_byte(&rogue->script));
    struct port *port = &rogue->port;
    size_t size = bytes.size + padding;
    struct slot slot;

    descriptor->size = size;
    if (size <= WIRE_INLINE_MAX) {
        memcpy(descriptor->bytes, bytes.data, bytes.size);
    } else if (port_allocate(port, port_slot_rank(port, size), true, &slot) == 0) {
        memcpy(slot.bytes, bytes.data, min_u64(bytes.size, port->payload_max));
        descriptor->slot = slot.id;
        descriptor->generation = slot.generation;
        if (slot_is_variable(slot.id))
            varpool_mark_sent(&port->variable_out, &slot);
    }
}

/* Just one of the fields that say where the payload lies, or the first check would catch it all. */
static void spoil(struct wire_descriptor *descriptor, struct input *script) {
    uint32_t *const fields[] = {&descriptor->slot, &descriptor->generation, &descriptor->offset,
                                &descriptor->size};
    uint8_t choice = input_byte(script);

    *fields[choice % 4] ^= (uint32_t)input_byte(script) << (choice / 4 % 4 * 8);
}

static void send_message(struct rogue *rogue) {
    static const size_t paddings[] = {0, 40, 300, SMALL_PAYLOAD_MAX - 100};
    struct ring *ring = &rogue->port.out;
    uint8_t type = input_byte(&rogue->script);
    uint8_t id = input_byte(&rogue->script);
    uint8_t manner = input_byte(&rogue->script);

    if (ring_room(ring) <= 0)
        return;

    struct wire_descriptor *descriptor =
        ring_push(ring, type, id == UINT8_MAX ? rogue->request_id : id, manner % 8, 0);
    fill(rogue, descriptor, paddings[manner / 8 % 4]);
    if (manner >= 128)
        spoil(descriptor, &rogue->script);
    ring_reveal(ring);
    ring_publish_head(ring);
}

static void take_messages(struct rogue *rogue) {
    bool releases = input_byte(&rogue->script) % 2 == 0;
    struct port *port = &rogue->port;
    struct wire_descriptor descriptor;
    struct slot slot;

    for (int count = port_refresh(port); count > 0; count--) {
        ring_peek(&port->in, &descriptor);
        ring_pop(&port->in);
        if (descriptor.type == MESSAGE_REQUEST)
            rogue->request_id = descriptor.id;
        if (releases && !descriptor_is_inline(&descriptor) &&
            port_resolve(port, &descriptor, &slot) == 0)
            port_release(port, &slot);
    }
    ring_publish_tail(&port->in);
}

static void open_stream(struct rogue *rogue) {
    port_stream_activate(&rogue->port, input_byte(&rogue->script) % small_segment.max_streams);
}

/* Overwrites a word near the start of one of the structures that both ends use. */
static void scribble(struct rogue *rogue) {
    struct port *port = &rogue->port;
    const struct geometry *geometry = &port->segment->geometry;
    void *const areas[] = {
        &port->out.descriptors[(port->out.head - 1) & port->out.mask],
        port->in.descriptors,
        port->segment->base + WIRE_LINE,
        port->entry,
        port->streams,
        (void *)port->fixed_in.bitmap,
        (void *)port->fixed_out.bitmap,
        port->variable_in.classes,
        port->variable_out.classes,
        port->variable_in.window,
        port->variable_out.window,
        port->variable_in.window + geometry->classes[1].offset,
        port->variable_out.window + geometry->classes[1].offset,
        segment_side(port->segment, 0, SIDE_GUEST),
        segment_side(port->segment, 0, SIDE_HOST),
    };
    uint32_t *words = areas[input_byte(&rogue->script) % ARRAY_SIZE(areas)];
    size_t index = input_byte(&rogue->script) % 32;

    words[index] = (uint32_t)input_number(&rogue->script, 4);
}

static void let_victim_work(struct rogue *rogue) {
    rogue->victim->dice = input_byte(&rogue->script);
    workload_step(rogue->victim);
}

static void (*const moves[])(struct rogue *) = {
    let_victim_work, send_message, take_messages, open_stream, scribble,
};

/* Opens both ends, and returns the rogue's doorbell. */
static int connect_ends(struct rogue *rogue, cluster_loop *loop, enum side side, bool plain) {
    struct link_setup setup = {
        .side = side_other(side), .process = NO_PROCESS_HANDLES, .only = true};
    CLEANUP(segment_unrefp) struct segment *segment = NULL;
    struct geometry geometry;
    cluster_peer *peer;
    int doorbell[2];

    demand(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, doorbell) == 0);
    demand(geometry_plan(&small_segment, &geometry) == 0);
    demand(segment_create_sealed("link", &geometry, false, &segment) == 0);
    demand(entry_reserve(segment, 0, &setup.epoch) && entry_attach(segment, 0, &setup.epoch) == 0);
    if (plain)
        segment_side(segment, 0, side)->announced = 0;

    setup.process.doorbell = doorbell[0];
    demand(segment_open(dup(segment->fd), &setup.segment) == 0);
    demand(peer_new(loop, "rogue", &peer) == 0 && link_open(peer, &setup, loop) == 0);
    cluster_peer_unref(peer);

    demand(port_open(&rogue->port, segment, 0, side, setup.epoch, doorbell[1]) == 0);
    port_connect(&rogue->port);
    demand(rogue->port.plain == plain);
    return doorbell[1];
}

static void play(struct rogue *rogue, cluster_peer *peer) {
    while (rogue->script.size > 0 && cluster_peer_status(peer) == 0)
        moves[input_byte(&rogue->script) % ARRAY_SIZE(moves)](rogue);

    /* What it still holds must stay usable after the end. */
    for (unsigned i = 0; i < 3; i++)
        workload_step(rogue->victim);

    int status = cluster_peer_status(peer);
    demand(status == 0 ||
           (cluster_is_disconnect(status) && text_is_printable(cluster_peer_reason(peer))));
    cluster_peer_close(peer, NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    uint64_t descriptors = fuzz_free_descriptors();
    struct rogue rogue = {.script = {data, size}};
    struct ours *ours = ours_new();
    uint8_t kind = input_byte(&rogue.script);

    int doorbell = connect_ends(&rogue, ours->loop, kind & 1 ? SIDE_HOST : SIDE_GUEST, kind & 2);
    demand(cluster_loop_dispatch(ours->loop) >= 0 && ours->newest);
    rogue.victim = workload_new(ours, ours->newest, kind & 4 ? SMALL_PAYLOAD_MAX : 250, 0);
    play(&rogue, ours->newest);

    port_close(&rogue.port);
    close(doorbell);
    test_teardown(NULL);
    demand(fuzz_free_descriptors() == descriptors);
    return 0;
}
