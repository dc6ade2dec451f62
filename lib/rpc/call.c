#include "rpc/call.h"

#include "base/clock.h"
#include "base/text.h"
#include "rpc/method_id.h"
#include "rpc/stream.h"

void call_unref(cluster_call *call) {
    if (--call->refs > 0)
        return;

    cluster_peer *peer = call->peer;
    metadata_deinit(&call->metadata);
    link_unref(call->link);
    cache_put(&peer->loop->calls, call, sizeof(*call));
    peer_unuse(peer);
}

static int status_of(const cluster_call *call) {
    return likely(call->status == 0) ? 0 : call_describe_failure(call);
}

/* `answered` says that the callee is done with the call's streams too. */
static void finish(cluster_call *call, int status, bool answered) {
    bool was_sent = call->state == CALL_SENT;

    call->state = CALL_DONE;
    call->status = status;
    timer_stop(&call->deadline);
    if (!list_empty(&call->streams))
        streams_end_with_call(&call->streams, status, answered);
    if (call->on_done && was_sent)
        call->on_done(call, status_of(call), call->userdata);
}

void calls_send_cancels(struct link *link) {
    cluster_call *call;

    while ((call = list_first(&link->cancels, cluster_call, cancel_node))) {
        struct message cancel = {.type = MESSAGE_CANCEL, .id = call->entry.id};

        if (link_send(link, &cancel, NULL) == -EAGAIN) {
            link_want(link, WANT_RING);
            return;
        }
        list_remove(&call->cancel_node);
    }
}

static void cancel(cluster_call *call) {
    if (!call->link || call->state != CALL_SENT || call->cancelled || link_check(call->link) < 0)
        return;

    call->cancelled = true;
    list_append(&call->link->cancels, &call->cancel_node);
    calls_send_cancels(call->link);
}

/* The id stays taken until the response comes, which keeps us within the callee's bound. */
static void give_up(cluster_call *call, int status) {
    cancel(call);
    finish(call_ref(call), status, false);
    call_unref(call);
}

static void on_deadline(struct timer *timer) {
    give_up(container_of(timer, cluster_call, deadline), -ETIME);
}

int cluster_call_new(cluster_peer *peer, uint64_t method, cluster_call **ret) {
    require_argument(peer && ret);

    cluster_call *call = cache_get(&peer->loop->calls, sizeof(*call));
    if (!call)
        return error_no_memory();

    /* Field by field, as clearing the whole struct shows in the time of a call. */
    call->refs = 1;
    call->state = CALL_NEW;
    call->status = 0;
    call->cancelled = false;
    call->has_streams = false;
    call->method = method;
    call->peer = peer_use(peer);
    call->link = NULL;
    call->on_done = NULL;
    call->metadata = (struct metadata){0};
    call->loan = (struct loan){0};
    timer_init(&call->deadline, on_deadline);
    list_init(&call->cancel_node);
    list_init(&call->streams);
    payload_init(&call->result);

    *ret = call;
    return 0;
}

void cluster_call_free(cluster_call *call) {
    if (!call)
        return;

    call->on_done = NULL;
    if (unlikely(call->state != CALL_DONE))
        give_up(call, -ECANCELED);
    loan_end(&call->loan, call->link);
    payload_release(&call->result, call->link);
    call_unref(call);
}

static int check_unsent(const cluster_call *call) {
    if (likely(call->state == CALL_NEW))
        return 0;
    if (call->status == -ETIME || call->status == -ECANCELED)
        return status_of(call);
    return error_set(-EALREADY, "the call was sent; make a new one");
}

int call_bind(cluster_call *call, struct wait *wait) {
    int r = check_unsent(call);

    /* A loan or a stream ties it to one incarnation. Without them it can go to the next. */
    if (unlikely(r != 0) || (call->link && (call->loan.data || call->has_streams)))
        return r;

    link_unref(TAKE(call->link));
    while (unlikely(!peer_is_connected(call->peer))) {
        r = peer_step(call->peer, wait) ?: check_unsent(call);
        if (r != 0)
            return r;
    }

    call->link = link_ref(call->peer->link);
    return 0;
}

int call_await_room(cluster_call *call, uint32_t need, struct wait *wait) {
    struct link *link = call->link;

    link_want(link, need);
    link->caller_blocked |= wait->timeout_ns == 0;

    int r = link_step(link, wait);
    if (r == -ETIMEDOUT)
        return error_set(r, "timed out waiting for room: %s is not keeping up", call->peer->name);
    return r;
}

static struct message request_message(cluster_call *call, const void *data, size_t size) {
    return (struct message){.type = MESSAGE_REQUEST,
                            .method = call->method,
                            .metadata = &call->metadata,
                            .data = data,
                            .size = size};
}

int cluster_call_loan(cluster_call *call, size_t size, uint64_t timeout_ns, void **ret) {
    struct wait wait = {.timeout_ns = timeout_ns};
    int r;

    require_argument(call && ret);

    CLEANUP(call_unrefp) cluster_call *held = call_ref(call);
    struct message message = request_message(call, NULL, size);
    do {
        r = call_bind(call, &wait);
        if (r < 0)
            return r;

        r = loan_begin(&call->loan, call->link, &message);
        if (r == 0)
            *ret = call->loan.data;
        if (r != -EAGAIN)
            return r;

        r = call_await_room(call, link_need_for_loan(call->link, &message), &wait);
    } while (r == 0);
    return r;
}

static int try_send(cluster_call *call, struct message *message, uint32_t *ret_need) {
    struct link *link = call->link;

    if (unlikely(link->calls.count == IN_FLIGHT_MAX) && link->error == 0) {
        *ret_need = WANT_CALL_ID;
        return -EAGAIN;
    }

    /* Ids wrap, and a slow call may still hold one from the last time round. */
    while (unlikely(id_table_find(&link->calls, link->next_call_id) != NULL))
        link->next_call_id++;

    message->id = link->next_call_id;
    int r = link_send(link, message, &call->loan);
    if (unlikely(r == -EAGAIN))
        *ret_need = link_need(link, message, &call->loan);
    if (unlikely(r < 0))
        return r;

    vitals_note(link->vitals, VITALS_CALL, call->method);
    call->entry.id = link->next_call_id++;
    call->state = CALL_SENT;
    id_table_add(&link->calls, &call_ref(call)->entry);
    if (call->has_streams)
        streams_let_flow(&call->streams);
    return 0;
}

static int send_call(cluster_call *call, const void *data, size_t size, struct wait *wait) {
    struct message message = request_message(call, data, size);
    uint32_t need = 0;
    int r;

    do {
        r = call_bind(call, wait);
        if (unlikely(r != 0))
            return r;

        r = try_send(call, &message, &need);
        if (likely(r != -EAGAIN))
            return r;

        r = call_await_room(call, need, wait);
    } while (r == 0);
    return r;
}

int cluster_call_send(cluster_call *call, const void *data, size_t size, uint64_t timeout_ns) {
    require_argument(call && (data || size == 0));

    CLEANUP(call_unrefp) cluster_call *held = call_ref(call);
    return send_call(call, data, size, &(struct wait){.timeout_ns = timeout_ns});
}

/* For a call that has left the table. */
static void complete(cluster_call *call, int status, struct payload *payload) {
    list_remove(&call->cancel_node);
    if (call->state == CALL_SENT) {
        if (payload)
            payload_move(&call->result, payload);
        finish(call, status, payload != NULL);
    }
    call_unref(call);
}

static int await_end(cluster_call *call, struct wait *wait) {
    int r = 0;

    call_ref(call);
    while (call->state == CALL_SENT && r == 0) {
        /* A handler that hears of the link's end may wait for a call that has yet to hear. */
        if (unlikely(call->link->phase == LINK_ENDED)) {
            id_table_remove(&call->link->calls, call->entry.id);
            complete(call, call->link->error, NULL);
        } else {
            r = link_step(call->link, wait);
        }
    }

    if (likely(r == 0))
        r = status_of(call);
    else if (r == -ETIMEDOUT)
        r = error_set(r, "%s did not answer method %s within %s", call->peer->name,
                      METHOD_SHOWN(call->method), SPAN_SHOWN(wait->timeout_ns));
    call_unref(call);
    return r;
}

int cluster_call_wait(cluster_call *call, uint64_t timeout_ns) {
    require_argument(call);

    if (call->state == CALL_NEW)
        return error_set(-EINVAL, "the call has not been sent");
    return await_end(call, &(struct wait){.timeout_ns = timeout_ns});
}

int cluster_peer_call(cluster_peer *peer, uint64_t method, const void *data, size_t size,
                      uint64_t timeout_ns, cluster_call **ret) {
    struct wait wait = {.timeout_ns = timeout_ns};
    cluster_call *call;

    require_argument(peer && (data || size == 0));
    require_time(timeout_ns);

    if (likely(peer->link != NULL) && size < WIRE_INLINE_MAX)
        port_expect_push(&peer->link->port);

    int r = cluster_call_new(peer, method, &call);
    if (unlikely(r < 0))
        return r;

    r = send_call(call, data, size, &wait) ?: await_end(call, &wait);
    if (likely(r == 0 && ret))
        *ret = call;
    else
        cluster_call_free(call);
    return r;
}

/* Gives the call's status, and moves the payload's value past the tags. */
static int decode_response(struct payload *payload, int *ret_status) {
    static const int failures[] = {
        [FAILURE_USER] = -EREMOTEIO,
        [FAILURE_UNKNOWN_METHOD] = -ENOSYS,
        [FAILURE_INVALID_PAYLOAD] = -EBADMSG,
        [FAILURE_CANCELLED] = -ECANCELED,
    };

    int r = metadata_skip(payload);
    if (unlikely(r == -EPROTO))
        return r;

    size_t size;
    const uint8_t *tags = payload_value(payload, &size);
    if (likely(r == 0 && size > 0 && tags[0] == RESULT_OK)) {
        payload->value_offset++;
        *ret_status = 0;
        return 0;
    }

    cluster_reader reader = cluster_reader_make(tags, size);
    uint32_t result = cluster_reader_variant(&reader, RESULT_ERROR + 1);
    uint32_t failure = cluster_reader_variant(&reader, ARRAY_SIZE(failures));
    if (r < 0 || result != RESULT_ERROR || cluster_reader_error(&reader) < 0)
        return error_set(-EPROTO, "message.decode-error: a response holds no result");

    payload->value_offset = payload->size - cluster_reader_remaining(&reader);
    *ret_status = failures[failure];
    return 0;
}

int calls_receive_response(struct link *link, uint32_t id, struct payload *payload) {
    int status;

    if (unlikely(!id_table_find(&link->calls, id)))
        return 0;

    int r = decode_response(payload, &status);
    if (unlikely(r < 0))
        return r;

    /* Results are kept for as long as the user likes, who may be waiting for a later one. */
    if (payload->slot.bytes && unlikely(port_slot_is_last(&link->port, &payload->slot))) {
        r = payload_make_private(payload, link);
        if (r < 0)
            return r;
    }

    complete(container_of(id_table_remove(&link->calls, id), cluster_call, entry), status, payload);
    return 0;
}

void calls_fail_all(struct link *link) {
    struct id_entry *entry;

    while ((entry = id_table_remove_any(&link->calls)))
        complete(container_of(entry, cluster_call, entry), link->error, NULL);
}

int cluster_call_cancel(cluster_call *call) {
    require_argument(call);

    if (call->state == CALL_NEW)
        return error_set(-EINVAL, "the call has not been sent");
    cancel(call);
    return 0;
}

int cluster_call_set_metadata(cluster_call *call, const cluster_metadata *entries, size_t count) {
    require_argument(call && (entries || count == 0));

    if (call->loan.data)
        return error_set(-EINVAL, "set a call's metadata before taking a loan");
    return check_unsent(call) ?: metadata_set_outgoing(&call->metadata, entries, count);
}

int cluster_call_set_deadline(cluster_call *call, uint64_t timeout_ns) {
    require_argument(call);

    int r = loop_check(call->peer->loop);
    if (r == 0 && call->state != CALL_DONE)
        timer_start(call->peer->loop, &call->deadline, clock_deadline(timeout_ns));
    return r;
}

void cluster_call_on_done(cluster_call *call, cluster_call_fn handler, void *userdata) {
    call->on_done = handler;
    call->userdata = userdata;
}

const void *cluster_call_result(const cluster_call *call, size_t *ret_size) {
    if (likely(call && call->result.size > 0))
        return payload_value(&call->result, ret_size);

    if (ret_size)
        *ret_size = 0;
    return NULL;
}

int cluster_call_copy_result(cluster_call *call) {
    require_argument(call);

    return payload_make_private(&call->result, call->link);
}

int cluster_call_metadata(cluster_call *call, const cluster_metadata **ret, size_t *ret_count) {
    require_argument(call && ret && ret_count);

    if (loop_forked(call->peer->loop))
        return loop_check(call->peer->loop);
    return metadata_get_incoming(&call->metadata, &call->result, ret, ret_count);
}
