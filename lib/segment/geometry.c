#include "segment/geometry.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "base/error.h"
#include "segment/limits.h"

/* These bounds keep every offset far below 2^64 and private tables small. */
#define RING_SIZE_MAX (1U << 20)
#define SLOTS_MAX     (1U << 20)
#define STREAMS_MAX   (1U << 16)

/* Windows and classes can be mapped and punched out with any page size up to this. */
#define PAGE_ALIGNMENT (64 * KIB)

/* A slot has room beyond its round size for framing, and for aligning the value after it. */
#define SLOT_SLACK 128

/* Every fixed pool is as large as the host's, so a crowded hub gets fewer and smaller slots. */
#define CROWD 32

static struct segment_config with_defaults(struct segment_config config) {
    config.max_guests = config.max_guests ?: 1;
    config.max_payload = config.max_payload ?: SEGMENT_PAYLOAD_DEFAULT;
    config.stream_credit = config.stream_credit ?: 4 * MIB;
    config.max_streams = config.max_streams ?: 64;
    config.ring_size = config.ring_size ?: 256;

    bool crowded = config.max_guests > CROWD;
    config.slot_size = config.slot_size ?: (crowded ? KIB : 4 * KIB + SLOT_SLACK);
    config.slots = config.slots ?: max_u64(8, (crowded ? 1 : 4) * (uint64_t)config.max_guests);
    return config;
}

static int check_range(const char *name, uint64_t value, uint64_t low, uint64_t high) {
    if (value >= low && value <= high)
        return 0;
    return error_set(-EINVAL, "%s is %" PRIu64 ", but must be from %" PRIu64 " to %" PRIu64, name,
                     value, low, high);
}

static int check_config(const struct segment_config *config) {
    int r = check_range("max_guests", config->max_guests, 1, SEGMENT_GUESTS_MAX);

    r = r ?: check_range("stream_credit", config->stream_credit, 0, INT32_MAX);
    r = r ?: check_range("max_streams", config->max_streams, 0, STREAMS_MAX);
    r = r ?: check_range("ring_size", config->ring_size, 2, RING_SIZE_MAX);
    r = r ?: check_range("slot_size", config->slot_size, 8, 2 * GIB);
    r = r ?: check_range("slots", config->slots, 1, SLOTS_MAX);
    if (r < 0)
        return r;

    if (config->ring_size & (config->ring_size - 1))
        return error_set(-EINVAL, "ring_size is %u, but must be a power of two", config->ring_size);
    if (config->slot_size % 8 != 0)
        return error_set(-EINVAL, "slot_size is %u, but must be a multiple of 8",
                         config->slot_size);
    return 0;
}

static void lay_out_base(struct geometry *g) {
    const struct segment_config *config = &g->config;
    uint64_t guests = config->max_guests;

    g->peer_table = sizeof(struct wire_header);
    g->slot_region = align_up(g->peer_table + guests * sizeof(struct wire_entry), WIRE_LINE);
    g->pool_size =
        geometry_bitmap_size(config->slots) + (uint64_t)config->slots * config->slot_size;
    g->guest_areas = align_up(g->slot_region + (guests + 1) * g->pool_size, WIRE_LINE);
    g->guest_area_size = 2 * sizeof(struct wire_descriptor) * config->ring_size +
                         align_up(sizeof(struct wire_stream) * config->max_streams, WIRE_LINE);
    g->extension = g->guest_areas + guests * g->guest_area_size;
}

static void add_class(struct geometry *g, uint64_t size) {
    struct size_class *sizes = &g->classes[g->class_count++];

    sizes->slot_size = size + SLOT_SLACK;
    sizes->slots_per_extent = max_u64(1, MIB / size);
    sizes->extents_max = size <= MIB ? 8 : 4;
    sizes->extent_size =
        align_up(EXTENT_DATA_OFFSET + (uint64_t)sizes->slots_per_extent * sizes->slot_size, 4096);
    sizes->offset = g->window_size;
    g->window_size += align_up(sizes->extents_max * sizes->extent_size, PAGE_ALIGNMENT);
}

/* Both ends derive this from max_payload, so changing it takes a new EXTENSION_VERSION. */
static int lay_out_extension(struct geometry *g) {
    uint64_t largest = g->config.max_payload;

    int r = check_range("max_payload", largest, SEGMENT_PAYLOAD_MIN, SEGMENT_PAYLOAD_MAX);
    if (r < 0)
        return r;

    for (uint64_t size = 16 * KIB; size < largest; size *= 4)
        add_class(g, size);
    add_class(g, max_u64(16 * KIB, align_up(largest, WIRE_LINE)));

    g->extended = true;
    g->fixed_size = g->extension + sizeof(struct wire_extension) +
                    2 * sizeof(struct wire_side) * g->config.max_guests;
    g->windows = align_up(g->fixed_size, PAGE_ALIGNMENT);
    return 0;
}

int geometry_plan(const struct segment_config *config, struct geometry *ret) {
    struct geometry g = {.config = with_defaults(*config)};

    int r = check_config(&g.config);
    if (r < 0)
        return r;
    if (g.config.slots < g.config.max_guests)
        return error_set(-EINVAL,
                         "slots is %u, but each of %u guests needs a share of the host's pool; "
                         "raise slots or lower max_guests",
                         g.config.slots, g.config.max_guests);

    lay_out_base(&g);
    r = lay_out_extension(&g);
    if (r < 0)
        return r;

    g.fixed_payload_max =
        min_u64(g.config.slot_size - sizeof(struct wire_slot), g.config.max_payload + FRAMING_MAX);
    *ret = g;
    return 0;
}

/* Whether an area is aligned, and lies between the header and the end of the fixed part. */
static bool holds(const struct geometry *g, uint64_t offset, uint64_t size, uint64_t alignment) {
    return offset % alignment == 0 && offset >= sizeof(struct wire_header) &&
           offset <= g->fixed_size && size <= g->fixed_size - offset;
}

static int read_header(int fd, uint64_t size, struct wire_header *header) {
    uint64_t magic = 0;

    /*
     * One copy may fetch its bytes in any order, so the magic is read ahead of what it vouches for.
     * The fence pairs with the store of the magic in format().
     */
    ssize_t got = pread(fd, &magic, sizeof(magic), 0);
    atomic_thread_fence(memory_order_acquire);
    if (got >= 0)
        got = pread(fd, header, sizeof(*header), 0);

    if (got < 0)
        return error_errno("cannot read the segment's header");
    if ((size_t)got < sizeof(*header))
        return error_set(-EPROTO,
                         "shm.segment.header-size: %zd bytes are too few for a segment, or its "
                         "host has not finished it; check the path",
                         got);

    if (memcmp(&magic, WIRE_MAGIC, sizeof(magic)) != 0)
        return error_set(-EPROTO, "shm.segment.magic: this is not a RAPAHUB segment, or its host "
                                  "has not finished it; check the path");
    if (header->version != WIRE_VERSION)
        return error_set(-EPROTONOSUPPORT,
                         "the segment has format version %u and this library speaks version %u; "
                         "use the same on both sides",
                         header->version, WIRE_VERSION);
    if (header->header_size != sizeof(*header))
        return error_set(-EPROTO, "shm.segment.header-size: the header claims %u bytes, not 128",
                         header->header_size);
    if (header->total_size > size)
        return error_set(-EPROTO,
                         "shm.segment.header: the segment claims %" PRIu64
                         " bytes, but its file is cut short at %" PRIu64,
                         header->total_size, size);
    return 0;
}

static int bad_header(int error) {
    return error_set(-EPROTO, "shm.segment.header: %s", cluster_strerror(error));
}

/* A host that has an extension also uses our layout, which is how we find it. */
static int read_extension(int fd, struct geometry *g) {
    struct wire_extension extension;
    uint64_t total_size = g->fixed_size;

    if (!holds(g, g->extension, sizeof(extension), WIRE_LINE))
        return 0;

    ssize_t got = pread(fd, &extension, sizeof(extension), (off_t)g->extension);
    if (got < 0)
        return error_errno("cannot read the segment's extension");
    if (got != sizeof(extension) ||
        memcmp(extension.magic, EXTENSION_MAGIC, sizeof(extension.magic)) != 0)
        return 0;

    if (extension.version != EXTENSION_VERSION)
        return error_set(-EPROTONOSUPPORT,
                         "the segment has extension version %u and this library speaks version "
                         "%u; use the same libcluster on both sides",
                         extension.version, EXTENSION_VERSION);

    g->config.max_payload = extension.max_payload;
    int r = lay_out_extension(g);
    if (r < 0)
        return bad_header(r);
    if (g->fixed_size > total_size)
        return error_set(-EPROTO, "shm.segment.header: the extension is cut short");
    return 0;
}

int geometry_read(int fd, uint64_t size, struct geometry *ret) {
    struct wire_header header;

    int r = read_header(fd, size, &header);
    if (r < 0)
        return r;

    struct geometry g = {
        .config = {.heartbeat_ns = header.heartbeat_interval,
                   .max_guests = header.max_guests,
                   .stream_credit = header.initial_credit,
                   .max_streams = header.max_channels,
                   .ring_size = header.ring_size,
                   .slot_size = header.slot_size,
                   .slots = header.slots_per_guest},
        .fixed_payload_max = header.max_payload_size,
        .fixed_size = header.total_size,
    };

    r = check_config(&g.config)
            ?: check_range("max_payload_size", g.fixed_payload_max, 0,
                           header.slot_size - sizeof(struct wire_slot));
    if (r < 0)
        return bad_header(r);

    lay_out_base(&g);
    if (g.peer_table == header.peer_table_offset && g.slot_region == header.slot_region_offset) {
        r = read_extension(fd, &g);
        if (r < 0)
            return r;
    }

    g.peer_table = header.peer_table_offset;
    g.slot_region = header.slot_region_offset;
    if (!holds(&g, g.peer_table, header.max_guests * sizeof(struct wire_entry), 8))
        return error_set(-EPROTO, "shm.segment.peer-table: it is misaligned or out of bounds");
    if (!holds(&g, g.slot_region, g.pool_size, 8))
        return error_set(-EPROTO, "shm.segment.host-slots: they are misaligned or out of bounds");

    *ret = g;
    return 0;
}

struct entry_offsets geometry_entry(const struct geometry *g, unsigned index) {
    uint64_t area = g->guest_areas + index * g->guest_area_size;

    return (struct entry_offsets){
        .rings = area,
        .pool = g->slot_region + (index + 1) * g->pool_size,
        .streams = area + 2 * sizeof(struct wire_descriptor) * g->config.ring_size,
    };
}

int geometry_check_entry(const struct geometry *g, const struct entry_offsets *offsets) {
    const char *rule = NULL;

    if (!holds(g, offsets->rings, 2 * sizeof(struct wire_descriptor) * g->config.ring_size,
               WIRE_LINE))
        rule = "shm.ring.layout";
    else if (!holds(g, offsets->pool, g->pool_size, 8))
        rule = "shm.segment.guest-slot-offset";
    else if (!holds(g, offsets->streams, sizeof(struct wire_stream) * g->config.max_streams, 8))
        rule = "shm.flow.channel-table-location";

    return rule ? error_set(-EPROTO, "%s: the offset is misaligned or out of bounds", rule) : 0;
}
