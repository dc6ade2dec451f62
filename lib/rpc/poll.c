/* Polling one link: reading its ring, and going from polled to resting and back. */
#include "rpc/call.h"
#include "rpc/request.h"
#include "rpc/send.h"
#include "rpc/stream.h"
#include "segment/wake.h"

/* Messages per poll, so that one flooding peer leaves turns for the others. */
#define BATCH 64

static bool has_room_for(struct link *link, const struct wire_descriptor *descriptor) {
    if (descriptor->type == MESSAGE_REQUEST)
        return link->requests.count < IN_FLIGHT_MAX;
    if (descriptor->type >= MESSAGE_DATA && descriptor->type <= MESSAGE_RESET)
        return streams_have_room_for(link, descriptor->id);
    return true;
}

/* What takes the payload empties it. */
static int deliver(struct link *link, const struct wire_descriptor *descriptor,
                   struct payload *payload) {
    switch (descriptor->type) {
    case MESSAGE_REQUEST:
        return requests_receive(link, descriptor->id, descriptor->method, payload);
    case MESSAGE_RESPONSE:
        return calls_receive_response(link, descriptor->id, payload);
    case MESSAGE_CANCEL:
        requests_receive_cancel(link, descriptor->id);
        return 0;
    case MESSAGE_DATA:
        return streams_receive_data(link, descriptor->id, payload);
    case MESSAGE_CLOSE:
    case MESSAGE_RESET:
        return streams_receive_end(link, descriptor->id, descriptor->type);
    default:
        link_take_goodbye(link, payload_bytes(payload), payload->size);
        return 0;
    }
}

static bool receive_one(struct link *link) {
    struct wire_descriptor descriptor;
    struct payload payload;
    int r;

    ring_peek(&link->port.in, &descriptor);
    link->held = !has_room_for(link, &descriptor);
    if (unlikely(link->held))
        return false;

    if (unlikely(descriptor.type < MESSAGE_REQUEST || descriptor.type > MESSAGE_GOODBYE))
        r = error_set(-EPROTO, "message.unknown-variant: there is no message type %u",
                      descriptor.type);
    else
        r = payload_take(&payload, link, &descriptor);

    /* The descriptor goes first, as a handler may poll this link again. */
    if (likely(r == 0)) {
        port_pop(&link->port);
        link->received++;
        r = deliver(link, &descriptor, &payload);
        payload_release(&payload, link);
    }
    if (unlikely(r < 0))
        link_abort(link, r);
    return true;
}

/* Asked for each message: during the last one's handler, the entry may have passed to another. */
static bool may_receive(struct link *link) {
    return likely(link_check(link) == 0) || (link->draining && *link->unforked);
}

static bool receive(struct link *link, uint32_t limit, bool refresh) {
    struct ring *ring = &link->port.in;
    uint32_t count = 0;

    int r = refresh ? port_refresh(&link->port) : 0;
    if (unlikely(r < 0)) {
        link_abort(link, r);
        return true;
    }

    /* A guest that sends has finished attaching, so from now on a new epoch is a new process. */
    if (unlikely(link->port.epoch_may_rise) && ring_seen(ring) > 0) {
        link_check(link);
        link->port.epoch_may_rise = false;
    }

    while (count < limit && ring_seen(ring) > 0 && may_receive(link) && receive_one(link))
        count++;
    return count > 0;
}

static bool do_chores(struct link *link) {
    bool progress = false;

    link->has_chores = false;
    if (link_is_live(link) && link_wants_room(link))
        progress |= link_serve_room(link);
    if (link_is_live(link))
        progress |= requests_start_waiting(link);
    return streams_run_handlers(link) || progress;
}

static bool work(struct link *link, bool refreshed) {
    bool progress = unlikely(link->phase < LINK_OPEN) && *link->unforked && link_advance(link);

    if (likely(link->phase == LINK_OPEN && link_is_live(link))) {
        progress |= receive(link, BATCH, !refreshed);
        if (link->has_chores || link_wants_room(link))
            progress |= do_chores(link);
    }
    if (likely(link->error == 0))
        return progress;

    if (link->phase == LINK_OPEN && link->draining && may_receive(link))
        receive(link, link->port.in.mask, true);
    if (link->phase != LINK_ENDED)
        link_end(link);
    return true;
}

bool link_poll(struct link *link) {
    bool refreshed = false;

    if (likely(link_check(link) == 0 && link->phase == LINK_OPEN)) {
        int waiting = (int)ring_seen(&link->port.in) ?: port_refresh(&link->port);

        if (waiting == 0 && !link->has_chores && !link_wants_room(link))
            return false;
        refreshed = waiting >= 0;
    }

    link_ref(link);
    bool progress = work(link, refreshed);
    if (progress) {
        link->active = true;
        link->life.look_interval_ns = 0;
        link->loop->warm = true;
    }
    link_unref(link);
    return progress;
}

void link_wake(struct link *link) {
    if (!list_empty(&link->awake_node) || link->phase == LINK_ENDED)
        return;

    list_append(&link->loop->awake, &link->awake_node);
    link->loop->awake_count++;
    if (link_is_writable(link))
        wake_announce_awake(&link->port);
    if (loop_is_polled(link->loop))
        loop_kick(link->loop);
}

void link_notice(struct link *link) {
    link->has_chores = true;
    link_wake(link);
}

void link_stop_polling(struct link *link) {
    if (list_empty(&link->awake_node))
        return;

    list_remove(&link->awake_node);
    link->loop->awake_count--;
}

/* Announces a sleep and looks once more. False if that found work, and we are awake again. */
static bool prepare_to_sleep(struct link *link, uint32_t how) {
    if (link_check(link) == 0)
        wake_announce_sleep(&link->port, how | (link_wants_room(link) ? SLEEP_WANTS_ROOM : 0));

    link_ref(link);
    bool quiet = !link_poll(link);
    if (!quiet) {
        /* A wait inside a handler may have put it to rest, with the flag that we clear here. */
        link_wake(link);
        if (link_is_writable(link))
            wake_announce_awake(&link->port);
    }
    link_unref(link);
    return quiet;
}

bool link_rest(struct link *link) {
    if (!prepare_to_sleep(link, SLEEP_ON_DOORBELL))
        return false;

    link_stop_polling(link);
    liveness_rest(link);
    return true;
}

bool link_can_nap(const struct link *link) {
    /* Another thread may answer a deferred request, and a plain peer that rings may only ring. */
    return link->phase == LINK_OPEN && !link->life.exited &&
           link->requests.count == link->handlers_running &&
           !(link->port.plain && link->life.has_rung);
}

bool link_nap(struct link *link, uint64_t timeout_ns) {
    if (!prepare_to_sleep(link, SLEEP_ON_FUTEX))
        return true;

    bool woken = wake_futex_wait(&link->port, timeout_ns);
    if (link_is_writable(link))
        wake_announce_awake(&link->port);
    return woken && link_poll(link);
}

int link_step(struct link *link, struct wait *wait) {
    if (wait->timeout_ns == 0)
        return error_plain(-EAGAIN);

    link->active = true;
    link->loop->warm = true;
    if (unlikely(list_empty(&link->awake_node))) {
        /* We are about to run the loop ourselves, so there is no poller to kick. */
        link->loop->depth++;
        link_wake(link);
        link->loop->depth--;
    }
    return loop_step(link->loop, wait);
}
