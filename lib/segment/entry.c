/* None of this is on the data path, so every access is sequentially consistent. */
#include "segment/entry.h"

#include <fcntl.h>
#include <string.h>

#include "base/clock.h"
#include "base/error.h"
#include "segment/fixedpool.h"

static bool move(struct wire_entry *entry, enum entry_state from, enum entry_state to) {
    uint32_t expected = from;

    return atomic_compare_exchange_strong(&entry->state, &expected, to);
}

static void announce(struct segment *segment, unsigned index, enum side side) {
    if (segment->geometry.extended)
        segment_side(segment, index, side)->announced = EXTENSION_VERSION;
}

enum entry_state entry_state(const struct segment *segment, unsigned index) {
    return segment_entry(segment, index)->state;
}

uint32_t entry_epoch(const struct segment *segment, unsigned index) {
    return segment_entry(segment, index)->epoch;
}

static void recover_pools(struct segment *segment, unsigned index, uint64_t guest_pool) {
    const struct geometry *g = &segment->geometry;
    struct fixedpool guests = fixedpool_at(segment->base + guest_pool, &g->config);
    struct fixedpool hosts = fixedpool_at(segment->base + g->slot_region, &g->config);

    fixedpool_take_share(&hosts, index, g->config.max_guests);
    fixedpool_free_all(&hosts);
    fixedpool_free_all(&guests);

    /*
     * Only these two ends ever used these variable-size pools, so they simply start over, wherever
     * a crash left their free lists. If the filesystem can't punch holes, the space is reused.
     */
    memset(segment_side(segment, index, SIDE_GUEST), 0, 2 * sizeof(struct wire_side));
    fallocate(segment->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
              (off_t)geometry_window(g, index, SIDE_GUEST), (off_t)(2 * g->window_size));
}

static void wipe(struct segment *segment, unsigned index) {
    struct wire_entry *entry = segment_entry(segment, index);
    struct entry_offsets offsets = geometry_entry(&segment->geometry, index);

    for (size_t side = 0; side < ARRAY_SIZE(entry->rings); side++) {
        entry->rings[side].head = 0;
        entry->rings[side].tail = 0;
    }
    entry->last_heartbeat = 0;
    segment_store_offsets(segment, index, &offsets);
    memset(segment->base + offsets.rings, 0, segment->geometry.guest_area_size);
    recover_pools(segment, index, offsets.pool);
}

bool entry_reserve(struct segment *segment, unsigned index, uint32_t *ret_epoch) {
    struct wire_entry *entry = segment_entry(segment, index);

    if (!move(entry, ENTRY_EMPTY, ENTRY_RESERVED))
        return false;

    /* A guest that was evicted while it was stopped may since have finished the write it was in. */
    if (entry->epoch != 0)
        wipe(segment, index);

    announce(segment, index, SIDE_HOST);
    *ret_epoch = ++entry->epoch;
    return true;
}

static int attach(struct segment *segment, unsigned index, bool plain, uint32_t *ret_epoch) {
    if (index >= segment->geometry.config.max_guests)
        return error_set(-EINVAL, "the ticket is for peer %u, but the hub has %u entries",
                         index + 1, segment->geometry.config.max_guests);

    struct wire_entry *entry = segment_entry(segment, index);
    bool attached = false;

    /* The host reads the announcement once, when it sees the entry Attached. */
    if (entry->state == ENTRY_RESERVED) {
        if (!plain)
            announce(segment, index, SIDE_GUEST);
        entry->last_heartbeat = clock_now_ns();
        attached = move(entry, ENTRY_RESERVED, ENTRY_ATTACHED);
    }
    if (!attached && entry->state != ENTRY_GOODBYE)
        return error_set(-ESTALE,
                         "shm.spawn.guest-init: peer %u is not reserved; a ticket works once, "
                         "so ask the host for a new one",
                         index + 1);

    *ret_epoch = entry->epoch;
    return 0;
}

int entry_attach(struct segment *segment, unsigned index, uint32_t *ret_epoch) {
    return attach(segment, index, false, ret_epoch);
}

int entry_attach_plain(struct segment *segment, unsigned index, uint32_t *ret_epoch) {
    return attach(segment, index, true, ret_epoch);
}

int entry_walk_in(struct segment *segment, uint32_t *ret_epoch) {
    unsigned count = segment->geometry.config.max_guests;

    if (segment_header(segment)->host_goodbye)
        return error_set(-ESHUTDOWN, "the hub's host has said goodbye; start it again");

    for (unsigned i = 0; i < count; i++) {
        struct wire_entry *entry = segment_entry(segment, i);

        if (move(entry, ENTRY_EMPTY, ENTRY_ATTACHED)) {
            entry->last_heartbeat = clock_now_ns();
            *ret_epoch = ++entry->epoch;
            return (int)i;
        }
    }
    return entry_error_full(segment);
}

int entry_error_full(const struct segment *segment) {
    return error_set(-EUSERS, "the hub is full with %u guests; raise the host's max_guests",
                     segment->geometry.config.max_guests);
}

void entry_leave(struct segment *segment, unsigned index) {
    move(segment_entry(segment, index), ENTRY_ATTACHED, ENTRY_GOODBYE);
}

void entry_recover(struct segment *segment, unsigned index) {
    struct wire_entry *entry = segment_entry(segment, index);

    entry->state = ENTRY_GOODBYE;
    wipe(segment, index);

    /* Last of all: from here on, a newcomer may take it. */
    entry->state = ENTRY_EMPTY;
}
