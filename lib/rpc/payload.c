#include "rpc/payload.h"

int payload_take_slot(struct payload *payload, struct link *link,
                      const struct wire_descriptor *descriptor) {
    int r = port_resolve(&link->port, descriptor, &payload->slot);
    if (unlikely(r < 0))
        return r;

    if (descriptor->type != MESSAGE_DATA)
        port_anticipate(&link->port, &payload->slot, descriptor->offset + descriptor->size);
    payload->outside = payload->slot.bytes + descriptor->offset;
    link->loop->bulk = payload->size;
    link_pin(link);
    return 0;
}

void payload_release_outside(struct payload *payload, struct link *link) {
    struct payload old;

    payload_move(&old, payload);
    if (!old.slot.bytes) {
        free((void *)old.outside);
        return;
    }

    /* Once the link has failed, the slot comes back with the rest of the entry. */
    int r = link_is_writable(link) ? port_release(&link->port, &old.slot) : 0;
    if (r < 0)
        link_abort(link, r);
    link_unpin(link);
}

int payload_make_private(struct payload *payload, struct link *link) {
    if (!payload->slot.bytes)
        return 0;
    if (!*link->unforked)
        return loop_check(link->loop);

    uint8_t *copy = malloc(payload->size);
    if (!copy)
        return error_no_memory();

    struct payload private = {.outside = memcpy(copy, payload->outside, payload->size),
                              .size = payload->size,
                              .value_offset = payload->value_offset};
    payload_release(payload, link);
    *payload = private;
    return 0;
}
