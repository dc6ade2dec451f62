#include "segment/port.h"

#include <sys/mman.h>
#include <unistd.h>

#include "base/fd.h"
#include "segment/entry.h"
#include "segment/wake.h"

#define PREFETCH_MAX (8 * KIB)

/* What a host watches in place of its own goodbye, which is the guests' to read. */
static const _Atomic uint32_t never;

static int map_windows(struct port *port, struct segment *segment) {
    const struct geometry *g = &segment->geometry;

    /* Mapping each window whole, holes and all, means that growth never moves a payload. */
    int r = segment_map(segment, geometry_window(g, port->index, SIDE_GUEST), 2 * g->window_size,
                        &port->windows);
    if (r < 0)
        return r;

    enum side own = port->side;
    enum side other = side_other(own);
    port->variable_out =
        varpool_at(segment, port->index, own, port->windows + own * g->window_size);
    port->variable_in =
        varpool_at(segment, port->index, other, port->windows + other * g->window_size);
    return 0;
}

int port_open(struct port *port, struct segment *segment, unsigned index, enum side side,
              uint32_t epoch, int doorbell) {
    const struct geometry *g = &segment->geometry;
    struct entry_offsets offsets = geometry_entry(g, index);
    struct wire_entry *entry = segment_entry(segment, index);
    enum side other = side_other(side);
    bool host = side == SIDE_HOST;

    int r = host ? 0 : segment_load_offsets(segment, index, &offsets);
    if (r < 0)
        return r;

    uint32_t size = g->config.ring_size;
    struct wire_descriptor *rings = (struct wire_descriptor *)(segment->base + offsets.rings);
    uint64_t pools[] = {[SIDE_GUEST] = offsets.pool, [SIDE_HOST] = g->slot_region};

    *port = (struct port){
        .out = ring_make(rings + (size_t)side * size, size, &entry->rings[side], true),
        .in = ring_make(rings + (size_t)other * size, size, &entry->rings[other], false),
        .entry = entry,
        .host_goodbye = host ? &never : &segment_header(segment)->host_goodbye,
        .epoch = epoch,
        .epoch_may_rise = host,
        .plain = true,
        .side = side,
        .doorbell = doorbell,
        .payload_max = g->fixed_payload_max,
        .fixed_out = fixedpool_at(segment->base + pools[side], &g->config),
        .fixed_in = fixedpool_at(segment->base + pools[other], &g->config),
        .streams = (struct wire_stream *)(segment->base + offsets.streams),
        .index = index,
    };
    if (host)
        fixedpool_take_share(&port->fixed_out, index, g->config.max_guests);

    r = g->extended ? map_windows(port, segment) : 0;
    if (r < 0)
        return r;

    if (segment->kind == SEGMENT_SEALED)
        fd_close(&segment->fd);
    port->segment = segment_ref(segment);
    return 0;
}

void port_connect(struct port *port) {
    const struct segment *segment = port->segment;

    if (!segment->geometry.extended || port->doorbell < 0)
        return;

    struct wire_side *own = segment_side(segment, port->index, port->side);
    struct wire_side *other = segment_side(segment, port->index, side_other(port->side));
    if (own->announced != EXTENSION_VERSION || other->announced != EXTENSION_VERSION)
        return;

    port->plain = false;
    port->sent = &own->sent;
    port->own_sleep = &own->sleep;
    port->other_sleep = &other->sleep;
    port->payload_max = segment->geometry.config.max_payload + FRAMING_MAX;
}

void port_close(struct port *port) {
    if (!port->segment)
        return;

    if (port->windows && port->segment->mapped_by == getpid())
        munmap(port->windows, 2 * port->segment->geometry.window_size);
    segment_unref(TAKE(port->segment));
}

enum presence port_presence_slow(struct port *port) {
    uint32_t state = port->entry->state;
    uint32_t epoch = port->entry->epoch;

    if (port->epoch_may_rise && epoch == port->epoch + 1) {
        port->epoch = epoch;
        port->epoch_may_rise = false;
    }
    if (epoch != port->epoch)
        return PRESENCE_REPLACED;
    if (state == ENTRY_ATTACHED)
        return *port->host_goodbye ? PRESENCE_LEAVING : PRESENCE_HERE;
    if (state == ENTRY_GOODBYE)
        return PRESENCE_LEAVING;
    if (state > ENTRY_RESERVED)
        return PRESENCE_CORRUPT;
    if (port->side == SIDE_GUEST)
        return PRESENCE_REPLACED;
    return state == ENTRY_RESERVED ? PRESENCE_AWAITED : PRESENCE_CORRUPT;
}

bool port_is_ours(struct port *port) {
    return port->side == SIDE_HOST || port_presence(port) != PRESENCE_REPLACED;
}

void port_leave(struct port *port) {
    if (!port_is_ours(port))
        return;

    if (port->side == SIDE_GUEST) {
        entry_leave(port->segment, port->index);
    } else {
        if (port->segment->kind == SEGMENT_SEALED)
            segment_say_goodbye(port->segment);
        port->entry->state = ENTRY_GOODBYE;
    }
    wake_for_news(port);
}

void port_beat(struct port *port, uint64_t now_ns) {
    port->entry->last_heartbeat = now_ns;
}

uint64_t port_last_beat(const struct port *port) {
    return port->entry->last_heartbeat;
}

unsigned port_slot_rank(const struct port *port, size_t size) {
    size_t padded = size + WIRE_LINE - 1;

    if (port->plain || padded <= port->fixed_out.slot_size - sizeof(struct wire_slot))
        return RANK_FIXED;
    return RANK_VARIABLE + varpool_class_for(&port->segment->geometry, padded);
}

static unsigned class_of_rank(const struct port *port, unsigned rank) {
    if (rank == RANK_FIXED)
        return varpool_class_for(&port->segment->geometry, port->fixed_out.slot_size);
    return rank - RANK_VARIABLE;
}

static int allocate(struct port *port, unsigned rank, bool take_last, struct slot *ret) {
    if (rank == RANK_FIXED && fixedpool_allocate(&port->fixed_out, ret))
        return 0;
    if (port->plain)
        return -EAGAIN;
    return varpool_allocate(&port->variable_out, class_of_rank(port, rank), take_last, ret);
}

static struct slot_lines lines_of(const struct fixedpool *fixed, const struct varpool *variable,
                                  const struct slot *slot) {
    if (slot_is_variable(slot->id))
        return varpool_lines(variable, slot);
    return (struct slot_lines){&fixed->bitmap[slot->id / 64], NULL};
}

int port_allocate(struct port *port, unsigned rank, bool take_last, struct slot *ret) {
    int r = allocate(port, rank, take_last, ret);
    if (r < 0)
        return r;

    port->latest_lines = lines_of(&port->fixed_out, &port->variable_out, ret);
    port->latest_bytes = ret->bytes;
    return 0;
}

static void prefetch_lines(struct slot_lines lines) {
    cpu_prefetch_for_write(lines.pool);
    if (lines.state)
        cpu_prefetch_for_write(lines.state);
}

void port_anticipate(const struct port *port, const struct slot *received, size_t end) {
    __builtin_prefetch(received->bytes);
    __builtin_prefetch(received->bytes + WIRE_LINE);
    if (port->latest_bytes) {
        prefetch_lines(port->latest_lines);
        cpu_prefetch_for_write(port->latest_bytes);
        cpu_prefetch_for_write(port->latest_bytes + WIRE_LINE);
    }
    prefetch_lines(lines_of(&port->fixed_in, &port->variable_in, received));

    /* A large payload may not be read at all, and the processor streams it well enough if it is. */
    for (size_t at = 2 * (size_t)WIRE_LINE; at < end && end <= PREFETCH_MAX; at += WIRE_LINE)
        __builtin_prefetch(received->bytes + at);
}

bool port_has_slot(const struct port *port, unsigned rank, bool take_last) {
    if (rank == RANK_INLINE || (rank == RANK_FIXED && fixedpool_count_free(&port->fixed_out) > 0))
        return true;
    return !port->plain &&
           varpool_has_room(&port->variable_out, class_of_rank(port, rank), take_last);
}

int port_unallocate(struct port *port, const struct slot *slot) {
    if (slot_is_variable(slot->id))
        return varpool_free(&port->variable_out, slot);

    fixedpool_free(&port->fixed_out, slot->id);
    return 0;
}

int port_resolve(struct port *port, const struct wire_descriptor *descriptor, struct slot *ret) {
    bool is_inline = descriptor->slot == WIRE_NO_SLOT;

    if (unlikely(is_inline != (descriptor->size <= WIRE_INLINE_MAX)))
        return error_set(-EPROTO, "shm.payload.inline: a payload of %u bytes is %s",
                         descriptor->size, is_inline ? "inline" : "in a slot");

    if (unlikely(is_inline))
        return error_set(-EPROTO, "shm.desc.inline-fields: generation and offset must be 0");

    if (descriptor->size > port->payload_max)
        return error_set(-EPROTO, "%s: a payload of %u bytes is above the limit of %u",
                         descriptor->type == MESSAGE_DATA ? "channeling.data.size-limit"
                                                          : "shm.payload.slot",
                         descriptor->size, port->payload_max);

    if (slot_is_variable(descriptor->slot) && !port->plain)
        return varpool_resolve(&port->variable_in, descriptor, ret);
    return fixedpool_resolve(&port->fixed_in, descriptor, ret);
}

bool port_slot_is_last(const struct port *port, const struct slot *slot) {
    if (slot_is_variable(slot->id))
        return varpool_class_is_spent(&port->variable_in, slot);

    /* libcluster spills into its classes. A plain host may ration its pool in ways we can't see. */
    return port->plain && (port->side == SIDE_GUEST || fixedpool_count_free(&port->fixed_in) == 0);
}

int port_release(struct port *port, const struct slot *slot) {
    if (!slot_is_variable(slot->id)) {
        _Atomic uint64_t *word = fixedpool_free(&port->fixed_in, slot->id);

        /* A plain sender may wait on the word that changed or on the first. */
        if (port->plain && word != port->fixed_in.bitmap)
            wake_for_room(port, port->fixed_in.bitmap);
        wake_for_room(port, word);
        return 0;
    }

    int r = varpool_free(&port->variable_in, slot);
    wake_for_room(port, NULL);
    return r;
}

void port_stream_activate(struct port *port, uint32_t id) {
    struct wire_stream *stream = &port->streams[id];

    /* The release pairs with port_stream_state(), and carries the credit. */
    atomic_store_explicit(&stream->granted_total, port->segment->geometry.config.stream_credit,
                          memory_order_relaxed);
    atomic_store_explicit(&stream->state, STREAM_ENTRY_ACTIVE, memory_order_release);
}

void port_stream_free(struct port *port, uint32_t id) {
    /* Pairs with port_stream_state(): all that we sent about this stream is in the ring. */
    atomic_store_explicit(&port->streams[id].state, STREAM_ENTRY_FREE, memory_order_release);
    wake_for_room(port, &port->streams[id].state);
}

enum stream_entry_state port_stream_state(const struct port *port, uint32_t id) {
    /* Pairs with port_stream_activate() and port_stream_free(). */
    return atomic_load_explicit(&port->streams[id].state, memory_order_acquire);
}

void port_stream_grant(struct port *port, uint32_t id, uint32_t granted_total) {
    /* Pairs with port_stream_granted(). */
    atomic_store_explicit(&port->streams[id].granted_total, granted_total, memory_order_release);
    wake_for_room(port, &port->streams[id].granted_total);
}

uint32_t port_stream_granted(const struct port *port, uint32_t id) {
    /* Pairs with port_stream_grant(). */
    return atomic_load_explicit(&port->streams[id].granted_total, memory_order_acquire);
}
