#include "rpc/send.h"

#include "base/copy.h"
#include "segment/wake.h"

static inline size_t metadata_size(const struct message *message) {
    return message->metadata ? (message->metadata->outgoing_size ?: 1) : 0;
}

static inline size_t prefix_size(const struct message *message) {
    return metadata_size(message) + message->tag_count;
}

static inline void write_prefix(uint8_t *to, const struct message *message) {
    size_t size = metadata_size(message);

    if (unlikely(size > 1))
        memcpy(to, message->metadata->outgoing, size);
    else if (size == 1)
        *to = 0;
    for (size_t i = 0; i < message->tag_count; i++)
        to[size + i] = message->tags[i];
}

/*
 * Only an answer may take the last slot of a class. Otherwise two sides could each fill their
 * pool with requests that the other can't answer.
 */
static bool may_take_last(const struct message *message) {
    return message->type == MESSAGE_RESPONSE || message->type == MESSAGE_GOODBYE;
}

static unsigned slot_rank(const struct link *link, const struct message *message) {
    return port_slot_rank(&link->port, prefix_size(message) + message->size);
}

static bool is_inline(const struct message *message) {
    return prefix_size(message) + message->size <= WIRE_INLINE_MAX;
}

uint32_t link_need_for_loan(const struct link *link, const struct message *message) {
    return UINT32_C(1) << (2 * slot_rank(link, message) + may_take_last(message));
}

uint32_t link_need(const struct link *link, const struct message *message,
                   const struct loan *loan) {
    if (is_inline(message) || (loan && loan_carries(loan, message)))
        return WANT_RING;
    return link_need_for_loan(link, message);
}

static COLD int too_large(const struct link *link, size_t size, size_t limit) {
    return error_set(-EMSGSIZE, "a payload of %zu bytes is above the limit of %zu for %s; %s", size,
                     limit, link->peer->name,
                     link->port.plain ? "it is not libcluster, so raise the host's slot_size"
                                      : "raise max_payload, or send it in parts");
}

int link_check_size(const struct link *link, const struct message *message) {
    /* Between two libcluster ends, the framing is on top of the configured limit. */
    size_t framing = message->tag_count + (message->metadata ? 1 : 0);
    size_t extra = prefix_size(message) - (link->port.plain ? 0 : framing);
    size_t limit = link->port.payload_max - (link->port.plain ? 0 : FRAMING_MAX);

    if (likely(message->size <= limit && extra <= limit - message->size))
        return 0;
    return too_large(link, message->size, limit > extra ? limit - extra : 0);
}

/* A plain peer may ignore a payload's offset, so only libcluster gets aligned values. */
static int allocate(struct loan *loan, struct link *link, const struct message *message) {
    size_t prefix = prefix_size(message);
    struct slot slot;

    int r = port_allocate(&link->port, slot_rank(link, message), may_take_last(message), &slot);
    if (r < 0)
        return r;

    uintptr_t value = (uintptr_t)slot.bytes + prefix;
    size_t padding = link->port.plain ? 0 : align_up(value, WIRE_LINE) - value;

    link->life.sent_large |= slot_is_variable(slot.id);
    link_pin(link);
    *loan = (struct loan){slot.bytes + padding + prefix, message->size, prefix, slot};
    return 0;
}

int link_send_error(struct link *link, int error) {
    return error == -EPROTO ? link_abort(link, error) : error;
}

static inline int check(struct link *link, const struct message *message) {
    int r = link_check(link);

    return unlikely(r < 0) ? link_error(link, r) : link_check_size(link, message);
}

int loan_begin(struct loan *loan, struct link *link, const struct message *message) {
    loan_end(loan, link);
    return check(link, message) ?: link_send_error(link, allocate(loan, link, message));
}

int loan_begin_on_heap(struct loan *loan, size_t size) {
    void *data = aligned_alloc(WIRE_LINE, align_up(size + 1, WIRE_LINE));
    if (!data)
        return error_no_memory();

    *loan = (struct loan){.data = data, .size = size};
    return 0;
}

void loan_end_slow(struct loan *loan, struct link *link) {
    struct loan old = *loan;

    *loan = (struct loan){0};
    if (!old.slot.bytes) {
        free(old.data);
        return;
    }

    int r = link_is_writable(link) ? port_unallocate(&link->port, &old.slot) : 0;
    if (r < 0)
        link_abort(link, r);

    /* The peer wakes us for the slots that it frees, but this one it does not know of. */
    if (link_wants_room(link))
        link_wake(link);
    link_unpin(link);
}

bool loan_carries(const struct loan *loan, const struct message *message) {
    return loan->slot.bytes && loan->data == message->data && message->size <= loan->size &&
           loan->prefix == prefix_size(message);
}

static bool loan_holds(const struct loan *loan, const void *data) {
    return (uintptr_t)data - (uintptr_t)loan->data <= loan->size;
}

static inline struct wire_descriptor *describe(struct port *port, const struct message *message) {
    uint32_t size = (uint32_t)(prefix_size(message) + message->size);

    port_count(port, message->type, size, 1);
    return ring_push(&port->out, message->type, message->id, message->method, size);
}

static int push_in_slot(struct link *link, const struct message *message, struct loan *loan) {
    struct loan carrier;

    if (loan && loan_carries(loan, message)) {
        carrier = *loan;
        *loan = (struct loan){0};
    } else {
        /* A loan that was not used may be holding the very slot that we need. */
        if (loan && !loan_holds(loan, message->data))
            loan_end(loan, link);

        int r = allocate(&carrier, link, message);
        if (r < 0)
            return r;
        if (message->size > 0)
            copy_payload(carrier.data, message->data, message->size);
    }

    write_prefix(carrier.data - carrier.prefix, message);
    if (slot_is_variable(carrier.slot.id))
        varpool_mark_sent(&link->port.variable_out, &carrier.slot);

    struct wire_descriptor *descriptor = describe(&link->port, message);
    descriptor->slot = carrier.slot.id;
    descriptor->generation = carrier.slot.generation;
    descriptor->offset = (uint32_t)(carrier.data - carrier.prefix - carrier.slot.bytes);
    link->loop->bulk = message->size;
    link_unpin(link);
    return 0;
}

static inline int push(struct link *link, const struct message *message, struct loan *loan) {
    int r = ring_room(&link->port.out);
    if (unlikely(r <= 0))
        return r ?: -EAGAIN;

    if (!is_inline(message))
        return push_in_slot(link, message, loan);

    uint8_t *bytes = describe(&link->port, message)->bytes;
    write_prefix(bytes, message);
    copy_small(bytes + prefix_size(message), message->data, message->size);
    return 0;
}

int link_push_values(struct link *link, uint32_t id, const uint8_t *values, uint32_t size,
                     uint32_t count) {
    int room = ring_room(&link->port.out);
    if (unlikely(room <= 0))
        return room ?: -EAGAIN;

    /* A copy stays in registers, whatever the bytes that we store might alias. */
    struct ring ring = link->port.out;
    count = min_u64(count, room);
    for (uint32_t i = 0; i < count; i++) {
        uint8_t *bytes = ring_push(&ring, MESSAGE_DATA, id, 0, size)->bytes;

        if (size > 0)
            copy_small(bytes, values + (size_t)i * size, size);
    }

    link->port.out = ring;
    port_count(&link->port, MESSAGE_DATA, size, count);
    return (int)count;
}

int link_send_last(struct link *link, const struct message *message) {
    int r = push(link, message, NULL);
    if (r == 0)
        port_publish(&link->port);
    return r;
}

int link_send(struct link *link, const struct message *message, struct loan *loan) {
    int r = check(link, message);
    if (unlikely(r < 0))
        return r;

    r = push(link, message, loan);
    if (unlikely(r < 0))
        return link_send_error(link, r);

    port_publish(&link->port);
    if (loan)
        loan_end(loan, link);
    return 0;
}
