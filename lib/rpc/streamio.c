/* Sending and receiving a stream's values, and the credit that paces them. */
#include <limits.h>

#include "rpc/stream.h"
#include "segment/wake.h"

/* Empty values cost no credit, so this many more bytes of queue are their only bound. */
#define QUEUE_SLACK (4 * KIB)

/* Small values per publication: the receiver starts while we go on. */
#define PUBLISH_EVERY 32

/* Small values that are taken together with the one before them. */
#define FOLLOWERS_MAX 63

/* 1 if there is credit for `size` bytes, 0 if not. The shared counter is read only when needed. */
static inline int has_credit(cluster_stream *stream, size_t size) {
    if (likely(size <= stream->granted - stream->moved))
        return 1;

    uint32_t granted = port_stream_granted(&stream->link->port, stream->id);
    if (granted - stream->moved > INT32_MAX)
        return error_set(-EPROTO, "shm.flow.wrap-rule: stream %u has less credit than was used",
                         stream->id);

    stream->granted = granted;
    return size <= granted - stream->moved;
}

bool streams_feed_starved(struct link *link) {
    cluster_stream *stream;
    bool fed = false;

    list_for_each_safe (stream, &link->starved, starved_node) {
        if (has_credit(stream, stream->need_credit) != 0 &&
            link_has_room(link, stream->need_room)) {
            list_remove(&stream->starved_node);
            stream_set_ready(stream);
            fed = true;
        }
    }
    return fed;
}

/* A handler may free the stream meanwhile, which the caller then sees as its end. */
static int step(cluster_stream *stream, struct wait *wait) {
    stream->refs++;
    int r = link_step(stream->link, wait);
    if (r == -ETIMEDOUT)
        r = error_set(r, "timed out on stream %u: %s is not %s", stream->id,
                      stream->link->peer->name, stream->sends ? "receiving" : "sending");
    else if (r == 0 && stream->refs == 1)
        r = error_set(-ECANCELED, "the stream was freed while this waited for it");
    stream_unref(stream);
    return r;
}

static int await_room(cluster_stream *stream, size_t credit, uint32_t room, struct wait *wait) {
    stream->need_credit = (uint32_t)credit;
    stream->need_room = room;
    if (list_empty(&stream->starved_node))
        list_append(&stream->link->starved, &stream->starved_node);
    link_wake(stream->link);
    return step(stream, wait);
}

static int check_sendable(cluster_stream *stream, const struct message *message) {
    if (unlikely(!stream->sends))
        return error_set(-EINVAL, "stream %u is for receiving", stream->id);
    if (unlikely(stream->ended))
        return stream_error(stream);

    int r = link_check(stream->link);
    if (unlikely(r < 0))
        return link_error(stream->link, r);
    if (unlikely(!stream->flowing))
        return error_set(-EINVAL, "send the call before its stream's values");
    if (unlikely(message->size > stream->window))
        return error_set(-EMSGSIZE,
                         "a value of %zu bytes is larger than the credit window of %u; send it in "
                         "parts, or raise the host's stream_credit",
                         message->size, stream->window);
    return link_check_size(stream->link, message);
}

/* Sends one value or more, given credit for the first, and returns how many. */
static int send_some(cluster_stream *stream, const struct message *message, size_t count) {
    struct link *link = stream->link;
    uint32_t size = (uint32_t)message->size;

    if (size > WIRE_INLINE_MAX || count == 1)
        return link_send(link, message, &stream->loan) ?: 1;

    count = min_u64(count, PUBLISH_EVERY);
    if (size > 0)
        count = min_u64(count, (stream->granted - stream->moved) / size);

    int r = link_push_values(link, stream->id, message->data, size, (uint32_t)count);
    if (r > 0)
        port_publish(&link->port);
    return r;
}

/* After check_sendable(): sends the values that have credit and room, and returns how many. */
static int send_batch(cluster_stream *stream, struct message message, size_t count) {
    struct link *link = stream->link;
    size_t sent = 0;
    int r = 0;

    while (sent < count && (sent == 0 || link_check(link) == 0) &&
           (r = has_credit(stream, message.size)) > 0 &&
           (r = send_some(stream, &message, count - sent)) > 0) {
        stream->moved += (uint32_t)(r * message.size);
        sent += (size_t)r;
        if (sent < count && message.size > 0)
            message.data = (const uint8_t *)message.data + r * message.size;
    }
    return sent > 0 || r == -EAGAIN ? (int)sent : link_send_error(link, r);
}

static int send_values(cluster_stream *stream, const void *data, size_t size, size_t count,
                       uint64_t timeout_ns) {
    struct message message = {.type = MESSAGE_DATA, .id = stream->id, .data = data, .size = size};
    struct wait wait = {.timeout_ns = timeout_ns};
    int r;

    do {
        r = check_sendable(stream, &message) ?: send_batch(stream, message, count);
        if (likely(r != 0))
            return r;

        r = await_room(stream, size, link_need(stream->link, &message, &stream->loan), &wait);
    } while (r == 0);
    return r;
}

int cluster_stream_send(cluster_stream *stream, const void *data, size_t size,
                        uint64_t timeout_ns) {
    require_argument(stream && (data || size == 0));

    int r = send_values(stream, data, size, 1, timeout_ns);
    return r < 0 ? r : 0;
}

int cluster_stream_send_many(cluster_stream *stream, const void *data, size_t size, size_t count,
                             uint64_t timeout_ns) {
    require_argument(stream && (data || size == 0));

    if (stream->loan.data)
        return error_set(-EINVAL, "a loan holds one value; pass it to cluster_stream_send()");
    return count > 0 ? send_values(stream, data, size, min_u64(count, INT_MAX), timeout_ns) : 0;
}

int cluster_stream_loan(cluster_stream *stream, size_t size, uint64_t timeout_ns, void **ret) {
    struct message message = {.type = MESSAGE_DATA, .size = size};
    struct wait wait = {.timeout_ns = timeout_ns};
    int r;

    require_argument(stream && ret);

    do {
        r = check_sendable(stream, &message);
        if (r < 0)
            return r;

        r = loan_begin(&stream->loan, stream->link, &message);
        if (r == 0)
            *ret = stream->loan.data;
        if (r != -EAGAIN)
            return r;

        r = await_room(stream, 0, link_need_for_loan(stream->link, &message), &wait);
    } while (r == 0);
    return r;
}

/* A record takes at most two bytes for each byte of credit. */
bool stream_is_full(const cluster_stream *stream) {
    return value_queue_used(&stream->queue) > 2 * (uint64_t)stream->window + QUEUE_SLACK;
}

/* Whether it breaks no rule, and there is nothing to do with it but to queue it. */
static inline bool is_simple_value(const struct wire_descriptor *descriptor, uint32_t id,
                                   uint32_t credit) {
    return descriptor->type == MESSAGE_DATA && descriptor->id == id &&
           descriptor_is_inline(descriptor) && descriptor->size <= credit;
}

/* A run of small values goes from the ring to the queue in one loop, with no handler in between. */
static void take_followers(cluster_stream *stream) {
    struct link *link = stream->link;
    struct ring ring = link->port.in;
    uint32_t limit = min_u64(ring_seen(&ring), FOLLOWERS_MAX);
    uint32_t credit = stream->granted - stream->moved;
    uint32_t count = 0;

    if (limit == 0 || !link_is_live(link) || value_queue_reserve(&stream->queue, limit) < 0)
        return;

    struct value_queue queue = stream->queue;
    for (uint32_t id = stream->id; count < limit; count++) {
        struct wire_descriptor descriptor;

        ring_peek(&ring, &descriptor);
        if (!is_simple_value(&descriptor, id, credit))
            break;

        value_queue_push_inline(&queue, descriptor.bytes, descriptor.size);
        credit -= descriptor.size;
        ring_pop(&ring);
    }

    stream->queue = queue;
    stream->moved = stream->granted - credit;
    link->port.in = ring;
    link->received += count;
    port_popped(&link->port, count);
}

int stream_take_value(cluster_stream *stream, struct payload *payload) {
    if (unlikely(payload->size > stream->granted - stream->moved))
        return error_set(-EPROTO,
                         "flow.channel.credit-overrun: %u bytes on stream %u, with %u left",
                         payload->size, stream->id, stream->granted - stream->moved);

    stream->moved += payload->size;
    stream_set_ready(stream);

    int r = value_queue_push(&stream->queue, stream->link, payload);
    if (likely(r == 0))
        take_followers(stream);
    return r;
}

/* In batches, but all of it once the queue is empty: the next value may need the whole window. */
static void give_credit(cluster_stream *stream, uint32_t size) {
    stream->consumed += size;
    if (stream->consumed <= stream->window / 4 && value_queue_used(&stream->queue) > 0)
        return;
    if (stream->ended || stream->consumed == 0 || !link_is_writable(stream->link))
        return;

    stream->granted += stream->consumed;
    stream->consumed = 0;
    port_stream_grant(&stream->link->port, stream->id, stream->granted);
}

/* 1 once a value is queued, 0 at the end. */
static int await_value(cluster_stream *stream, uint64_t timeout_ns) {
    struct wait wait = {.timeout_ns = timeout_ns};
    struct link *link = stream->link;

    if (unlikely(stream->sends))
        return error_set(-EINVAL, "stream %u is for sending", stream->id);

    payload_release(&stream->borrowed, link);
    if (unlikely(link->phase != LINK_ENDED && !link_gates_are_open(link)) ||
        unlikely(!*link->unforked)) {
        int r = link_check(link);
        if (r == -EKEYREVOKED || r == -ECHILD)
            return link_error(link, r);
    }

    while (value_queue_used(&stream->queue) == 0) {
        if (stream->ended)
            return stream->status == 0 ? 0 : stream_error(stream);

        int r = step(stream, &wait);
        if (r < 0)
            return r;
    }
    return 1;
}

static void take_next(cluster_stream *stream) {
    value_queue_pop(&stream->queue, stream->link, &stream->borrowed);
    give_credit(stream, stream->borrowed.size);
    if (unlikely(stream->link->held))
        link_notice(stream->link);
}

int cluster_stream_borrow(cluster_stream *stream, uint64_t timeout_ns, const void **ret,
                          size_t *ret_size) {
    require_argument(stream && ret);

    int r = await_value(stream, timeout_ns);
    if (r <= 0)
        return r;

    cluster_stream_release(stream);
    take_next(stream);
    *ret = payload_value(&stream->borrowed, ret_size);
    return 1;
}

void cluster_stream_release(cluster_stream *stream) {
    payload_release(&stream->borrowed, stream->link);
}

int cluster_stream_receive(cluster_stream *stream, void *buffer, size_t capacity,
                           uint64_t timeout_ns, size_t *ret_size) {
    require_argument(stream && (buffer || capacity == 0));

    int r = await_value(stream, timeout_ns);
    if (r <= 0)
        return r;

    uint32_t size = value_queue_next_size(&stream->queue);
    if (ret_size)
        *ret_size = size;
    if (size > capacity)
        return error_set(-ENOBUFS, "the next value has %u bytes, and the buffer only %zu", size,
                         capacity);

    cluster_stream_release(stream);
    take_next(stream);
    if (size > 0)
        memcpy(buffer, payload_bytes(&stream->borrowed), size);
    cluster_stream_release(stream);
    return 1;
}
