#include "segment/segment.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "segment/fixedpool.h"

#ifndef MFD_NOEXEC_SEAL
#define MFD_NOEXEC_SEAL 8U /* Linux 6.3 */
#endif

#define SNAPSHOT_MAX GIB

struct segment *segment_ref(struct segment *segment) {
    atomic_fetch_add(&segment->refs, 1);
    return segment;
}

void segment_unref(struct segment *segment) {
    if (!segment || atomic_fetch_sub(&segment->refs, 1) > 1)
        return;

    if (segment->base && segment->mapped_by == getpid())
        munmap(segment->base, segment->geometry.fixed_size);
    fd_close(&segment->fd);
    free(segment);
}

int segment_map(const struct segment *segment, uint64_t offset, uint64_t size, uint8_t **ret) {
    void *base = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, segment->fd, (off_t)offset);

    if (base == MAP_FAILED)
        return error_errno("cannot map %" PRIu64 " bytes of a segment", size);
    if (madvise(base, size, MADV_DONTFORK) < 0 || madvise(base, size, MADV_DONTDUMP) < 0) {
        int r = error_errno("cannot keep a segment from child processes");

        munmap(base, size);
        return r;
    }

    *ret = base;
    return 0;
}

static int map_fixed_part(struct segment *segment) {
    return segment_map(segment, 0, segment->geometry.fixed_size, &segment->base);
}

/* Reading, unlike mapping, neither fills holes nor raises SIGBUS if the file shrinks. */
static int copy_fixed_part(struct segment *segment) {
    uint64_t size = segment->geometry.fixed_size;

    if (size > SNAPSHOT_MAX)
        return error_set(-EFBIG, "the segment is too large to copy: over 1 GiB before its extents");

    void *copy = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (copy == MAP_FAILED)
        return error_no_memory();

    segment->base = copy;
    return pread(segment->fd, copy, size, 0) < 0 ? error_errno("cannot read the segment") : 0;
}

static int segment_new(int *fd, enum segment_kind kind, const struct geometry *geometry,
                       int (*load)(struct segment *segment), struct segment **ret) {
    CLEANUP(segment_unrefp) struct segment *segment = malloc(sizeof(*segment));
    if (!segment)
        return error_no_memory();

    *segment = (struct segment){
        .refs = 1, .kind = kind, .fd = fd_take(fd), .mapped_by = getpid(), .geometry = *geometry};

    int r = load(segment);
    if (r < 0)
        return r;

    *ret = TAKE(segment);
    return 0;
}

static void format_pool(struct segment *segment, uint64_t offset) {
    struct fixedpool pool = fixedpool_at(segment->base + offset, &segment->geometry.config);

    fixedpool_free_all(&pool);
}

/* The file is all zeros, which is what rings, stream tables and the extension start as. */
static void format(struct segment *segment, uint64_t total_size) {
    const struct geometry *g = &segment->geometry;
    struct wire_header *header = segment_header(segment);
    struct wire_extension *extension = (struct wire_extension *)(segment->base + g->extension);

    /* First of all, and as one store: by these two the next host knows a half-made file. */
    const uint32_t start[] = {WIRE_VERSION, sizeof(*header)};
    memcpy(segment->base + offsetof(struct wire_header, version), start, sizeof(start));
    atomic_signal_fence(memory_order_seq_cst);

    header->total_size = total_size;
    header->max_payload_size = g->fixed_payload_max;
    header->initial_credit = g->config.stream_credit;
    header->max_guests = g->config.max_guests;
    header->ring_size = g->config.ring_size;
    header->peer_table_offset = g->peer_table;
    header->slot_region_offset = g->slot_region;
    header->slot_size = g->config.slot_size;
    header->slots_per_guest = g->config.slots;
    header->max_channels = g->config.max_streams;
    header->heartbeat_interval = g->config.heartbeat_ns;

    format_pool(segment, g->slot_region);
    for (unsigned i = 0; i < g->config.max_guests; i++) {
        struct entry_offsets offsets = geometry_entry(g, i);

        segment_store_offsets(segment, i, &offsets);
        format_pool(segment, offsets.pool);
    }

    memcpy(extension->magic, EXTENSION_MAGIC, sizeof(extension->magic));
    extension->version = EXTENSION_VERSION;
    extension->max_payload = g->config.max_payload;

    /* Last of all: a guest that reads the magic takes the rest as finished. */
    uint64_t magic;
    memcpy(&magic, WIRE_MAGIC, sizeof(magic));
    atomic_store(&header->magic, magic);
}

static int create(int *fd, enum segment_kind kind, const struct geometry *geometry,
                  uint64_t total_size, struct segment **ret) {
    int r = segment_new(fd, kind, geometry, map_fixed_part, ret);
    if (r < 0)
        return r;

    format(*ret, total_size);
    return 0;
}

int segment_create_sealed(const char *name, const struct geometry *geometry, bool revocable,
                          struct segment **ret) {
    unsigned flags = MFD_CLOEXEC | MFD_ALLOW_SEALING;
    uint64_t size = geometry_full_size(geometry);

    CLEANUP(fd_close) int fd = memfd_create(name, flags | MFD_NOEXEC_SEAL);
    if (fd < 0 && errno == EINVAL)
        fd = memfd_create(name, flags);
    if (fd < 0 || ftruncate(fd, (off_t)size) < 0 ||
        fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | (revocable ? 0 : F_SEAL_SEAL)) < 0)
        return error_errno("cannot create a segment");

    return create(&fd, SEGMENT_SEALED, geometry, size, ret);
}

int segment_create_shared(int fd, const struct geometry *geometry, struct segment **ret) {
    CLEANUP(fd_close) int owned = fd;

    /* A hole that the filesystem can't fill later would raise SIGBUS. */
    int r = -posix_fallocate(fd, 0, (off_t)geometry->fixed_size);
    if (r < 0)
        return error_set(r,
                         "cannot reserve %" PRIu64 " bytes for the hub's file: %s; make room "
                         "there, or lower max_guests",
                         geometry->fixed_size, error_describe(r));

    return create(&owned, SEGMENT_SHARED, geometry, geometry->fixed_size, ret);
}

static int open_segment(int fd, int (*load)(struct segment *segment), struct segment **ret) {
    CLEANUP(fd_close) int owned = fd;
    struct geometry geometry;
    struct stat status;

    /* The seals come first: a size that was read before them could still shrink. */
    int seals = fcntl(fd, F_GET_SEALS);
    bool sealed = seals >= 0 && (seals & F_SEAL_SHRINK);

    if (fstat(fd, &status) < 0)
        return error_errno("cannot examine the segment");
    if (!S_ISREG(status.st_mode))
        return error_set(-EPROTO, "shm.file.path: a segment is a regular file, and this is not");
    if (status.st_nlink == 0 && !sealed && load == map_fixed_part)
        return error_set(-EPERM, "the segment is not sealed against shrinking, so its maker could "
                                 "crash this process; it must add F_SEAL_SHRINK");

    int r = geometry_read(fd, (uint64_t)status.st_size, &geometry);
    if (r < 0)
        return r;
    if (sealed && geometry.extended && geometry_full_size(&geometry) > (uint64_t)status.st_size)
        return error_set(-EPROTO, "shm.varslot.extents: the segment is too short for its pools");

    return segment_new(&owned, sealed ? SEGMENT_SEALED : SEGMENT_SHARED, &geometry, load, ret);
}

int segment_open(int fd, struct segment **ret) {
    return open_segment(fd, map_fixed_part, ret);
}

int segment_snapshot(int fd, struct segment **ret) {
    return open_segment(fd, copy_fixed_part, ret);
}

void segment_store_offsets(struct segment *segment, unsigned index,
                           const struct entry_offsets *offsets) {
    struct wire_entry *entry = segment_entry(segment, index);

    entry->ring_offset = offsets->rings;
    entry->slot_pool_offset = offsets->pool;
    entry->channel_table_offset = offsets->streams;
}

int segment_load_offsets(const struct segment *segment, unsigned index, struct entry_offsets *ret) {
    struct wire_entry *entry = segment_entry(segment, index);
    struct entry_offsets offsets = {entry->ring_offset, entry->slot_pool_offset,
                                    entry->channel_table_offset};

    int r = geometry_check_entry(&segment->geometry, &offsets);
    if (r < 0)
        return r;

    *ret = offsets;
    return 0;
}

void segment_say_goodbye(struct segment *segment) {
    atomic_store(&segment_header(segment)->host_goodbye, 1);
}
