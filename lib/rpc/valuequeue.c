#include "rpc/valuequeue.h"

#define RECORD_MAX (1 + sizeof(struct payload))

#define CAPACITY_MIN  (4 * KIB)
#define CAPACITY_KEPT (64 * KIB) /* when it is empty */

static int make_room(struct value_queue *queue, size_t needed) {
    size_t used = value_queue_used(queue);

    if (used + needed > queue->capacity / 2) {
        size_t capacity = max_u64(2 * max_u64(queue->capacity, needed), CAPACITY_MIN);
        uint8_t *bytes = realloc(queue->bytes, capacity);

        if (!bytes)
            return error_no_memory();
        queue->bytes = bytes;
        queue->capacity = capacity;
    }

    memmove(queue->bytes, queue->bytes + queue->read, used);
    queue->read = 0;
    queue->write = used;
    return 0;
}

int value_queue_reserve(struct value_queue *queue, size_t count) {
    size_t needed = count * RECORD_MAX;

    return unlikely(queue->capacity - queue->write < needed) ? make_room(queue, needed) : 0;
}

static unsigned *queued_slots(struct link *link, const struct payload *payload) {
    bool variable = payload->slot.bytes && slot_is_variable(payload->slot.id);

    return variable ? &link->queued_slots[slot_class(payload->slot.id)] : NULL;
}

/*
 * A value stays in its slot only while the sender is left with others for its calls: half of a
 * class, or the classes behind the fixed pool, which a plain peer does not have.
 */
static bool may_stay_in_slot(struct link *link, const struct payload *payload) {
    if (!slot_is_variable(payload->slot.id))
        return !link->port.plain;

    unsigned class_id = slot_class(payload->slot.id);
    const struct size_class *sizes = &link->port.segment->geometry.classes[class_id];
    return link->queued_slots[class_id] < sizes->extents_max * sizes->slots_per_extent / 2;
}

int value_queue_push(struct value_queue *queue, struct link *link, struct payload *payload) {
    int r = value_queue_reserve(queue, 1);
    if (unlikely(r < 0))
        return r;

    uint8_t *record = queue->bytes + queue->write;
    if (!payload->outside) {
        value_queue_push_inline(queue, payload->inside, payload->size);
        return 0;
    }

    r = may_stay_in_slot(link, payload) ? 0 : payload_make_private(payload, link);
    if (r < 0)
        return r;

    unsigned *queued = queued_slots(link, payload);
    if (queued)
        ++*queued;
    record[0] = VALUE_OUTSIDE;
    memcpy(record + 1, payload, sizeof(*payload));
    queue->write += RECORD_MAX;
    payload_init(payload);
    return 0;
}

/* Returns the record's size. */
static size_t read_record(const uint8_t *record, struct payload *ret) {
    if (record[0] == VALUE_OUTSIDE) {
        memcpy(ret, record + 1, sizeof(*ret));
        return RECORD_MAX;
    }

    payload_init(ret);
    ret->size = record[0];
    memcpy(ret->inside, record + 1, sizeof(ret->inside));
    return 1 + ret->size;
}

uint32_t value_queue_next_size(const struct value_queue *queue) {
    struct payload payload;

    read_record(queue->bytes + queue->read, &payload);
    return payload.size;
}

void value_queue_pop(struct value_queue *queue, struct link *link, struct payload *ret) {
    queue->read += read_record(queue->bytes + queue->read, ret);

    unsigned *queued = queued_slots(link, ret);
    if (queued)
        --*queued;

    if (queue->read < queue->write)
        return;

    queue->read = queue->write = 0;
    if (queue->capacity > CAPACITY_KEPT) {
        free(queue->bytes);
        *queue = (struct value_queue){0};
    }
}

void value_queue_make_private(struct value_queue *queue, struct link *link) {
    for (size_t at = queue->read; at < queue->write;) {
        uint8_t *record = queue->bytes + at;
        struct payload payload;

        /* Without memory for the copy, the value stays borrowed. */
        at += read_record(record, &payload);
        if (payload.slot.bytes && payload_make_private(&payload, link) == 0)
            memcpy(record + 1, &payload, sizeof(payload));
    }
}

void value_queue_clear(struct value_queue *queue, struct link *link) {
    while (value_queue_used(queue) > 0) {
        struct payload payload;

        value_queue_pop(queue, link, &payload);
        payload_release(&payload, link);
    }

    free(queue->bytes);
    *queue = (struct value_queue){0};
}
