/*
 * A slot's metadata is accessed relaxed throughout. It travels from sender to receiver with the
 * descriptor that names it, and back with the free list's head.
 */
#include "segment/varpool.h"

#include <fcntl.h>
#include <sys/mman.h>

#include "base/error.h"

/* An honest peer can't make this many of our swaps fail in a row: it runs out of slots first. */
#define SWAPS_MAX 100000

static uint32_t load(const _Atomic uint32_t *field) {
    return atomic_load_explicit(field, memory_order_relaxed);
}

static void store(_Atomic uint32_t *field, uint32_t value) {
    atomic_store_explicit(field, value, memory_order_relaxed);
}

/* The tag moves on with every change, also when the list becomes empty. */
static uint64_t next_head(uint64_t head, uint32_t first) {
    return ((head >> 32) + 1) << 32 | first;
}

static uint64_t load_head(const struct varpool *pool, unsigned class_id) {
    /* Pairs with push(): the links are written, and the receiver has finished reading. */
    return atomic_load_explicit(&pool->classes[class_id].free_head, memory_order_acquire);
}

static const struct size_class *shape(const struct varpool *pool, unsigned class_id) {
    return &pool->segment->geometry.classes[class_id];
}

static uint32_t known_slots(const struct varpool *pool, unsigned class_id) {
    return pool->extents[class_id] * shape(pool, class_id)->slots_per_extent;
}

static struct wire_extent *extent_of(const struct varpool *pool, unsigned class_id,
                                     uint32_t index) {
    const struct size_class *sizes = shape(pool, class_id);

    return (void *)(pool->window + size_class_extent(sizes, index / sizes->slots_per_extent));
}

static struct wire_slot_meta *meta_of(const struct varpool *pool, unsigned class_id,
                                      uint32_t index) {
    return &extent_of(pool, class_id, index)->meta[index % shape(pool, class_id)->slots_per_extent];
}

static struct slot slot_of(const struct varpool *pool, unsigned class_id, uint32_t index,
                           uint32_t generation) {
    return (struct slot){
        .bytes = pool->window + size_class_slot(shape(pool, class_id), index),
        .id = WIRE_VARIABLE_SLOT | class_id << WIRE_CLASS_SHIFT | index,
        .generation = generation,
    };
}

struct varpool varpool_at(const struct segment *segment, unsigned index, enum side sender,
                          uint8_t *window) {
    return (struct varpool){
        .segment = segment,
        .classes = segment_side(segment, index, sender)->classes,
        .window = window,
        .file_offset = geometry_window(&segment->geometry, index, sender),
        .owner = sender == SIDE_HOST ? 0 : index + 1,
    };
}

unsigned varpool_class_for(const struct geometry *geometry, size_t size) {
    unsigned class_id = 0;

    while (class_id + 1 < geometry->class_count && geometry->classes[class_id].slot_size < size)
        class_id++;
    return class_id;
}

static int corrupt_list(unsigned class_id) {
    return error_set(-EPROTO, "shm.varslot.freelist: the free list of class %u is corrupt",
                     class_id);
}

static int push(struct varpool *pool, unsigned class_id, uint32_t index) {
    struct wire_slot_meta *meta = meta_of(pool, class_id, index);
    uint64_t head = load_head(pool, class_id);

    store(&meta->state, SLOT_FREE);
    for (unsigned i = 0; i < SWAPS_MAX; i++) {
        store(&meta->next_free, (uint32_t)head);

        /* Pairs with load_head(). */
        if (atomic_compare_exchange_strong_explicit(&pool->classes[class_id].free_head, &head,
                                                    next_head(head, index + 1),
                                                    memory_order_release, memory_order_relaxed))
            return 0;
    }
    return corrupt_list(class_id);
}

/* Makes the next extent safe to touch. In a file, that takes blocks; a memfd has its full size. */
static int back_extent(struct varpool *pool, unsigned class_id) {
    const struct size_class *sizes = shape(pool, class_id);
    uint64_t offset = pool->file_offset + size_class_extent(sizes, pool->extents[class_id]);

    /* posix_fallocate() may fall back to writing zeros, which would race with the other side. */
    while (pool->segment->kind == SEGMENT_SHARED &&
           fallocate(pool->segment->fd, 0, (off_t)offset, (off_t)sizes->extent_size) < 0) {
        if (errno != EINTR)
            return error_errno("cannot grow the hub's file for a payload of up to %u bytes; it "
                               "needs a filesystem with room, such as /dev/shm",
                               sizes->slot_size);
    }

    pool->extents[class_id]++;
    return 0;
}

static int grow(struct varpool *pool, unsigned class_id) {
    const struct size_class *sizes = shape(pool, class_id);
    uint32_t first = known_slots(pool, class_id);

    int r = back_extent(pool, class_id);
    if (r < 0)
        return r;

    *extent_of(pool, class_id, first) = (struct wire_extent){
        .size_class = class_id,
        .index = pool->extents[class_id] - 1,
        .slots = sizes->slots_per_extent,
        .slot_size = sizes->slot_size,
        .data_offset = EXTENT_DATA_OFFSET,
    };
    store(&pool->classes[class_id].extents, pool->extents[class_id]);

    for (uint32_t i = sizes->slots_per_extent; i > 0 && r == 0; i--)
        r = push(pool, class_id, first + i - 1);
    return r;
}

static bool class_has_room(const struct varpool *pool, unsigned class_id, bool take_last) {
    const struct size_class *sizes = shape(pool, class_id);
    uint32_t first = (uint32_t)load_head(pool, class_id);
    uint32_t to_come = (sizes->extents_max - pool->extents[class_id]) * sizes->slots_per_extent;

    if (first > known_slots(pool, class_id))
        return true; /* for the allocation to report */

    uint32_t listed = first == 0 ? 0 : load(&meta_of(pool, class_id, first - 1)->next_free) ? 2 : 1;
    return listed + to_come > (take_last ? 0 : 1);
}

bool varpool_has_room(const struct varpool *pool, unsigned class_id, bool take_last) {
    return class_has_room(pool, class_id, take_last) ||
           (class_id + 1 < pool->segment->geometry.class_count &&
            class_has_room(pool, class_id + 1, take_last));
}

bool varpool_class_is_spent(const struct varpool *pool, const struct slot *slot) {
    return !class_has_room(pool, slot_class(slot->id), true);
}

static int pop(struct varpool *pool, unsigned class_id, struct slot *ret) {
    for (unsigned i = 0; i < SWAPS_MAX; i++) {
        uint64_t head = load_head(pool, class_id);
        uint32_t first = (uint32_t)head;

        if (first == 0 && pool->extents[class_id] < shape(pool, class_id)->extents_max) {
            int r = grow(pool, class_id);
            if (r < 0)
                return r;
            continue;
        }
        if (first == 0 || first > known_slots(pool, class_id))
            break;

        /* A swap that succeeds finds the head that load_head() has acquired. */
        struct wire_slot_meta *meta = meta_of(pool, class_id, first - 1);
        if (!atomic_compare_exchange_strong_explicit(&pool->classes[class_id].free_head, &head,
                                                     next_head(head, load(&meta->next_free)),
                                                     memory_order_relaxed, memory_order_relaxed))
            continue;
        if (load(&meta->state) != SLOT_FREE)
            break;

        *ret = slot_of(pool, class_id, first - 1, load(&meta->generation) + 1);
        store(&meta->generation, ret->generation);
        store(&meta->owner, pool->owner);
        store(&meta->state, SLOT_ALLOCATED);
        return 0;
    }
    return corrupt_list(class_id);
}

int varpool_allocate(struct varpool *pool, unsigned class_id, bool take_last, struct slot *ret) {
    unsigned end = min_u64(class_id + 2, pool->segment->geometry.class_count);

    for (unsigned candidate = class_id; candidate < end; candidate++) {
        if (class_has_room(pool, candidate, take_last))
            return pop(pool, candidate, ret);
    }
    return -EAGAIN;
}

struct slot_lines varpool_lines(const struct varpool *pool, const struct slot *slot) {
    unsigned class_id = slot_class(slot->id);

    return (struct slot_lines){&pool->classes[class_id],
                               meta_of(pool, class_id, slot_index(slot->id))};
}

void varpool_mark_sent(struct varpool *pool, const struct slot *slot) {
    store(&meta_of(pool, slot_class(slot->id), slot_index(slot->id))->state, SLOT_IN_FLIGHT);
}

/* Only we take from the list, so it can grow at its head but not change below it. */
static bool class_is_free(const struct varpool *pool, unsigned class_id) {
    uint32_t slots = known_slots(pool, class_id);
    uint32_t next = (uint32_t)load_head(pool, class_id);
    uint32_t count = 0;

    for (; next > 0 && next <= slots && count < slots; count++)
        next = load(&meta_of(pool, class_id, next - 1)->next_free);
    return count == slots && next == 0;
}

bool varpool_trim(struct varpool *pool) {
    bool all = true;

    for (unsigned class_id = 0; class_id < pool->segment->geometry.class_count; class_id++) {
        const struct size_class *sizes = shape(pool, class_id);

        if (pool->extents[class_id] == 0)
            continue;
        if (!class_is_free(pool, class_id)) {
            all = false;
            continue;
        }

        pool->classes[class_id].free_head = next_head(load_head(pool, class_id), 0);
        store(&pool->classes[class_id].extents, 0);
        madvise(pool->window + sizes->offset, pool->extents[class_id] * sizes->extent_size,
                MADV_REMOVE);
        pool->extents[class_id] = 0;
    }
    return all;
}

int varpool_resolve(struct varpool *pool, const struct wire_descriptor *descriptor,
                    struct slot *ret) {
    unsigned class_id = slot_class(descriptor->slot);
    uint32_t index = slot_index(descriptor->slot);

    if (class_id >= pool->segment->geometry.class_count)
        return error_set(-EPROTO, "shm.varslot.classes: there is no class %u", class_id);

    const struct size_class *sizes = shape(pool, class_id);
    uint32_t extent = index / sizes->slots_per_extent;
    if (extent >= sizes->extents_max || extent >= load(&pool->classes[class_id].extents))
        return error_set(-EPROTO, "shm.varslot.extents: class %u has no slot %u", class_id, index);
    if ((uint64_t)descriptor->offset + descriptor->size > sizes->slot_size)
        return error_set(-EPROTO, "shm.slot.payload-offset: %u bytes at %u overrun the slot",
                         descriptor->size, descriptor->offset);

    /* The sender's word that an extent exists is no protection from SIGBUS. */
    while (pool->extents[class_id] <= extent) {
        int r = back_extent(pool, class_id);
        if (r < 0)
            return r;
    }

    struct wire_slot_meta *meta = meta_of(pool, class_id, index);
    if (load(&meta->generation) != descriptor->generation)
        return error_set(-EPROTO,
                         "shm.slot.generation: slot %u of class %u is not at generation %u", index,
                         class_id, descriptor->generation);
    if (load(&meta->state) != SLOT_IN_FLIGHT || load(&meta->owner) != pool->owner)
        return error_set(-EPROTO, "shm.varslot.ownership: slot %u of class %u was not sent to us",
                         index, class_id);

    *ret = slot_of(pool, class_id, index, descriptor->generation);
    return 0;
}

int varpool_free(struct varpool *pool, const struct slot *slot) {
    unsigned class_id = slot_class(slot->id);
    uint32_t index = slot_index(slot->id);
    struct wire_slot_meta *meta = meta_of(pool, class_id, index);

    if (load(&meta->generation) != slot->generation || load(&meta->state) == SLOT_FREE)
        return error_set(-EPROTO, "shm.varslot.freeing: slot %u of class %u was freed twice", index,
                         class_id);
    return push(pool, class_id, index);
}
