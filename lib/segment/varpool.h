/*
 * The variable-size pool of one sender toward one receiver: size classes that grow by extents,
 * each with a lock-free free list. Only the sender takes slots, and both sides free them.
 *
 * Pools are not shared between guests. So a stalled or hostile guest can hold no memory but its
 * own, and a crash at any step is mended by starting the pool over.
 */
#pragma once

#include "segment/segment.h"
#include "segment/slot.h"

struct varpool {
    const struct segment *segment;
    struct wire_class *classes;
    uint8_t *window;
    uint64_t file_offset;
    uint32_t owner;
    uint32_t extents[EXTENSION_CLASSES_MAX]; /* those that we know to be safe to touch */
};

/* `window` is the mapping of that sender's window. */
struct varpool varpool_at(const struct segment *segment, unsigned index, enum side sender,
                          uint8_t *window);

/* The smallest class that holds `size` bytes, or the largest. */
unsigned varpool_class_for(const struct geometry *geometry, size_t size);

/*
 * Sender: takes a slot of a class or of the next larger one, or returns -EAGAIN. Unless
 * `take_last`, the last slot of each class stays free.
 */
int varpool_allocate(struct varpool *pool, unsigned class_id, bool take_last, struct slot *ret);

/* Sender: whether varpool_allocate() would return anything but -EAGAIN. */
bool varpool_has_room(const struct varpool *pool, unsigned class_id, bool take_last);

/* Sender: hands a slot over, before the descriptor that names it is published. */
void varpool_mark_sent(struct varpool *pool, const struct slot *slot);

/* Sender: gives back the memory of each class that is wholly free. False if one is not. */
bool varpool_trim(struct varpool *pool);

/* Receiver: finds the slot that a descriptor names, or says which rule it breaks. */
int varpool_resolve(struct varpool *pool, const struct wire_descriptor *descriptor,
                    struct slot *ret);

/* Receiver: whether the class of a slot that it has resolved has none left for the sender. */
bool varpool_class_is_spent(const struct varpool *pool, const struct slot *slot);

int varpool_free(struct varpool *pool, const struct slot *slot);

struct slot_lines varpool_lines(const struct varpool *pool, const struct slot *slot);
