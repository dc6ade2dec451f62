#include "segment.h"

#include <inttypes.h>
#include <sodium.h>
#include <string.h>
#include <unistd.h>

#include "base/error.h"
#include "segment/fixedpool.h"

/* How much of each payload, and of each ring, is shown. */
#define PAYLOAD_SHOWN  128
#define MESSAGES_SHOWN 1024

static const char *const entry_states[] = {"empty", "attached", "goodbye", "reserved"};
static const char *const stream_states[] = {"free", "active", "closed"};
static const char *const message_types[] = {NULL,   "request", "response", "cancel",
                                            "data", "close",   "reset",    "goodbye"};

#define NAME_OF(names, value) \
    ((value) < ARRAY_SIZE(names) && (names)[value] ? (names)[value] : "invalid")

/* One direction of one entry. */
struct lane {
    const struct segment *segment;
    unsigned index;
    enum side sender;
    const struct wire_descriptor *descriptors;
    struct fixedpool pool;
};

/* Appends a value, and lets a failure to allocate spread to the whole array. */
static void append(json_t **array, json_t *value) {
    if (json_array_append_new(*array, value) < 0)
        json_decref(TAKE(*array));
}

/* Most readers of JSON lose the low bits of a large number. */
static json_t *hex_u64(uint64_t value) {
    return json_sprintf("0x%" PRIx64, value);
}

static uint64_t window_of(const struct lane *lane) {
    return geometry_window(&lane->segment->geometry, lane->index, lane->sender);
}

static int read_payload(const struct lane *lane, const struct wire_descriptor *descriptor,
                        uint8_t *to, size_t size) {
    const struct geometry *geometry = &lane->segment->geometry;
    unsigned class_id = slot_class(descriptor->slot);
    struct slot slot;

    if (descriptor->slot == WIRE_NO_SLOT) {
        if (descriptor->size > WIRE_INLINE_MAX)
            return error_set(-EPROTO, "shm.payload.inline: too large to be inline");
        memcpy(to, descriptor->bytes, size);
        return 0;
    }

    if (!slot_is_variable(descriptor->slot) || class_id >= geometry->class_count) {
        int r = fixedpool_resolve(&lane->pool, descriptor, &slot);
        if (r == 0)
            memcpy(to, slot.bytes + descriptor->offset, size);
        return r;
    }

    uint64_t offset = window_of(lane) + descriptor->offset +
                      size_class_slot(&geometry->classes[class_id], slot_index(descriptor->slot));
    if (pread(lane->segment->fd, to, size, (off_t)offset) != (ssize_t)size)
        return error_set(-EPROTO, "shm.varslot.extents: the slot lies beyond the file");
    return 0;
}

static json_t *message_to_json(const struct lane *lane, const struct wire_descriptor *descriptor) {
    size_t shown = min_u64(descriptor->size, PAYLOAD_SHOWN);
    uint8_t payload[PAYLOAD_SHOWN];
    char hex[2 * PAYLOAD_SHOWN + 1];

    int r = read_payload(lane, descriptor, payload, shown);
    const char *place = descriptor->slot == WIRE_NO_SLOT     ? "inline"
                        : slot_is_variable(descriptor->slot) ? "variable"
                                                             : "fixed";

    return json_pack("{ss sI so ss sI ss? ss?}", "type", NAME_OF(message_types, descriptor->type),
                     "id", (json_int_t)descriptor->id, "method", hex_u64(descriptor->method),
                     "place", place, "size", (json_int_t)descriptor->size, "payload",
                     r < 0 ? NULL : sodium_bin2hex(hex, sizeof(hex), payload, shown), "problem",
                     r < 0 ? cluster_strerror(r) : NULL);
}

/* Two libcluster ends let the indices lag, but each counts what it has sent and taken. */
static void catch_up(const struct lane *lane, uint32_t *head, uint32_t *tail) {
    const struct geometry *geometry = &lane->segment->geometry;

    if (!geometry->extended)
        return;

    const struct wire_side *sender = segment_side(lane->segment, lane->index, lane->sender);
    const struct wire_side *reader =
        segment_side(lane->segment, lane->index, side_other(lane->sender));
    if (sender->announced == EXTENSION_VERSION && reader->announced == EXTENSION_VERSION) {
        *tail = reader->sent.taken % geometry->config.ring_size;
        *head = sender->sent.messages % geometry->config.ring_size;
    }
}

static json_t *ring_to_json(const struct lane *lane) {
    const struct wire_indices *indices =
        &segment_entry(lane->segment, lane->index)->rings[lane->sender];
    uint32_t size = lane->segment->geometry.config.ring_size;
    uint32_t head = indices->head;
    uint32_t tail = indices->tail;
    bool valid = head < size && tail < size;

    if (valid)
        catch_up(lane, &head, &tail);

    uint32_t pending = valid ? (head - tail) % size : 0;
    json_t *messages = json_array();

    for (uint32_t i = 0; i < pending && i < MESSAGES_SHOWN; i++)
        append(&messages, message_to_json(lane, &lane->descriptors[(tail + i) % size]));

    return json_pack("{sI sI sI so ss?}", "head", (json_int_t)head, "tail", (json_int_t)tail,
                     "pending", (json_int_t)pending, "messages", messages, "problem",
                     valid ? NULL : "shm.ring.capacity: an index is outside the ring");
}

static json_t *fixed_pool_to_json(const struct fixedpool *pool) {
    return json_pack("{sI sI}", "slots", (json_int_t)pool->end, "free",
                     (json_int_t)fixedpool_count_free(pool));
}

static uint32_t count_in_use(const struct lane *lane, const struct size_class *sizes,
                             uint32_t extents) {
    uint32_t count = 0;

    for (uint32_t extent = 0; extent < extents; extent++) {
        struct wire_slot_meta meta[EXTENT_DATA_OFFSET / sizeof(struct wire_slot_meta)] = {0};
        uint64_t offset =
            window_of(lane) + size_class_extent(sizes, extent) + offsetof(struct wire_extent, meta);

        if (pread(lane->segment->fd, meta, sizes->slots_per_extent * sizeof(*meta), (off_t)offset) <
            0)
            break;
        for (uint32_t i = 0; i < sizes->slots_per_extent; i++)
            count += meta[i].state != SLOT_FREE;
    }
    return count;
}

/* Only the classes that have grown. */
static json_t *variable_pool_to_json(const struct lane *lane, const struct wire_side *side) {
    const struct geometry *geometry = &lane->segment->geometry;
    json_t *classes = json_array();

    for (unsigned i = 0; i < geometry->class_count; i++) {
        const struct size_class *sizes = &geometry->classes[i];
        uint32_t extents = min_u64(side->classes[i].extents, sizes->extents_max);
        uint32_t slots = extents * sizes->slots_per_extent;

        if (extents > 0)
            append(&classes,
                   json_pack("{sI sI sI sI}", "slot_size", (json_int_t)sizes->slot_size, "extents",
                             (json_int_t)extents, "slots", (json_int_t)slots, "free",
                             (json_int_t)slots - count_in_use(lane, sizes, extents)));
    }
    return classes;
}

static json_t *side_to_json(const struct segment *segment, unsigned index, enum side sender,
                            const struct entry_offsets *offsets) {
    static const struct wire_side plain;
    const struct geometry *g = &segment->geometry;
    const struct wire_side *side = g->extended ? segment_side(segment, index, sender) : &plain;
    const struct wire_descriptor *rings = (const void *)(segment->base + offsets->rings);
    uint64_t pool = sender == SIDE_HOST ? g->slot_region : offsets->pool;
    struct lane lane = {segment, index, sender, rings + (size_t)sender * g->config.ring_size,
                        fixedpool_at(segment->base + pool, &g->config)};

    return json_pack("{sb sb so so so}", "libcluster", side->announced != 0, "asleep",
                     side->sleep != 0, "ring", ring_to_json(&lane), "fixed_pool",
                     fixed_pool_to_json(&lane.pool), "variable_pool",
                     variable_pool_to_json(&lane, side));
}

static json_t *streams_to_json(const struct segment *segment, uint64_t offset) {
    const struct wire_stream *table = (const void *)(segment->base + offset);
    json_t *streams = json_array();

    for (uint32_t id = 0; id < segment->geometry.config.max_streams; id++) {
        uint32_t state = table[id].state;

        if (state != STREAM_ENTRY_FREE)
            append(&streams, json_pack("{sI ss sI}", "id", (json_int_t)id, "state",
                                       NAME_OF(stream_states, state), "granted_total",
                                       (json_int_t)table[id].granted_total));
    }
    return streams;
}

static json_t *peer_to_json(const struct segment *segment, unsigned index) {
    const struct wire_entry *entry = segment_entry(segment, index);
    uint32_t state = entry->state;
    struct entry_offsets offsets;

    json_t *peer = json_pack("{si ss sI sI}", "peer_id", index + 1, "state",
                             NAME_OF(entry_states, state), "epoch", (json_int_t)entry->epoch,
                             "last_heartbeat_ns", (json_int_t)entry->last_heartbeat);

    int r = segment_load_offsets(segment, index, &offsets);
    json_t *rest = r < 0 ? json_pack("{ss sn sn sn}", "problem", cluster_strerror(r), "guest",
                                     "host", "streams")
                         : json_pack("{sn so so so}", "problem", "guest",
                                     side_to_json(segment, index, SIDE_GUEST, &offsets), "host",
                                     side_to_json(segment, index, SIDE_HOST, &offsets), "streams",
                                     streams_to_json(segment, offsets.streams));
    if (json_object_update_new(peer, rest) < 0)
        json_decref(TAKE(peer));
    return peer;
}

static json_t *header_to_json(const struct wire_header *header) {
    const struct {
        const char *name;
        uint64_t value;
    } fields[] = {
        {"version", header->version},
        {"total_size", header->total_size},
        {"max_payload_size", header->max_payload_size},
        {"initial_credit", header->initial_credit},
        {"max_guests", header->max_guests},
        {"ring_size", header->ring_size},
        {"peer_table_offset", header->peer_table_offset},
        {"slot_region_offset", header->slot_region_offset},
        {"slot_size", header->slot_size},
        {"slots_per_guest", header->slots_per_guest},
        {"max_channels", header->max_channels},
        {"host_goodbye", header->host_goodbye},
        {"heartbeat_interval", header->heartbeat_interval},
    };
    json_t *object = json_object();

    for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
        if (json_object_set_new(object, fields[i].name, json_integer((json_int_t)fields[i].value)) <
            0)
            json_decref(TAKE(object));
    }
    return object;
}

json_t *segment_to_json(const struct segment *segment) {
    const struct geometry *geometry = &segment->geometry;
    json_t *peers = json_array();

    for (unsigned i = 0; i < geometry->config.max_guests; i++)
        append(&peers, peer_to_json(segment, i));

    json_t *extension = geometry->extended
                            ? json_pack("{si sI}", "version", EXTENSION_VERSION, "max_payload",
                                        (json_int_t)geometry->config.max_payload)
                            : json_null();
    return json_pack("{so so so}", "header", header_to_json(segment_header(segment)), "extension",
                     extension, "peers", peers);
}
