/* A stream's life: opening, accepting, ending, and its handler. */
#include "rpc/stream.h"

#include "rpc/call.h"
#include "rpc/request.h"

cluster_stream *stream_new(struct link *link, uint32_t id) {
    uint32_t window = link->port.segment->geometry.config.stream_credit;

    cluster_stream *stream = malloc(sizeof(*stream));
    if (!stream)
        return NULL;

    *stream = (cluster_stream){.link = link_ref(link),
                               .refs = 1,
                               .id = id,
                               .flowing = true,
                               .has_id = true,
                               .window = window,
                               .granted = window};
    list_init(&stream->call_node);
    list_init(&stream->starved_node);
    list_init(&stream->ready_node);
    list_append(&link->streams, &stream->node);
    link->unclaimed_streams++;
    return stream;
}

void stream_unref(cluster_stream *stream) {
    if (--stream->refs > 0)
        return;

    link_unref(stream->link);
    free(stream);
}

static void claim(cluster_stream *stream, cluster_stream_direction direction) {
    stream->claimed = true;
    stream->sends = direction == CLUSTER_STREAM_SEND;
    stream->link->unclaimed_streams--;
}

void stream_set_ready(cluster_stream *stream) {
    if (stream->handler && list_empty(&stream->ready_node)) {
        list_append(&stream->link->ready, &stream->ready_node);
        link_notice(stream->link);
    }
}

static void mark_ended(cluster_stream *stream, int status) {
    stream->ended = true;
    stream->status = status;
    list_remove(&stream->call_node);
    list_remove(&stream->starved_node);
}

void stream_end(cluster_stream *stream, int status) {
    if (stream->ended)
        return;

    mark_ended(stream, status);
    stream_set_ready(stream);
}

int stream_error(const cluster_stream *stream) {
    const cluster_peer *peer = stream->link->peer;
    int status = stream->status;

    if (cluster_is_disconnect(status))
        return peer_error(peer, status);
    if (status == 0)
        return error_set(-EPIPE, "stream %u to %s has ended", stream->id, peer->name);
    if (status == -EPIPE)
        return error_set(status, "%s aborted stream %u", peer->name, stream->id);
    return error_set(status, "stream %u ended with its call to %s: %s", stream->id, peer->name,
                     error_describe(status));
}

/* How to give up a stream that the other side still takes as open. */
static enum stream_exit abort_exit(const cluster_stream *stream) {
    if (!stream->flowing || stream->ended)
        return STREAM_EXIT_FREE;
    return stream->sends && !stream->is_callers ? STREAM_EXIT_FORGET : STREAM_EXIT_RESET;
}

static void abort_stream(cluster_stream *stream, int status) {
    stream_ids_release(stream, abort_exit(stream));
    stream_end(stream, status);
}

void cluster_stream_free(cluster_stream *stream) {
    if (!stream)
        return;

    struct link *link = stream->link;
    if (!stream->claimed)
        link->unclaimed_streams--;

    stream->handler = NULL;
    abort_stream(stream, -ECANCELED);
    list_remove(&stream->node);
    list_remove(&stream->ready_node);
    loan_end(&stream->loan, link);
    payload_release(&stream->borrowed, link);
    value_queue_clear(&stream->queue, link);
    if (link->held)
        link_notice(link);
    stream_unref(stream);
}

int cluster_call_open_stream(cluster_call *call, cluster_stream_direction direction,
                             uint64_t timeout_ns, cluster_stream **ret) {
    struct wait wait = {.timeout_ns = timeout_ns};
    cluster_stream *stream = NULL;

    require_argument(call && ret && (unsigned)direction <= CLUSTER_STREAM_RECEIVE);

    CLEANUP(call_unrefp) cluster_call *held = call_ref(call);
    while (!stream) {
        int r = call_bind(call, &wait);
        if (r < 0)
            return r;

        r = link_check(call->link);
        if (r < 0)
            return link_error(call->link, r);

        r = stream_ids_open(call->link, &stream);
        if (r == -EAGAIN)
            r = call_await_room(call, WANT_STREAM_ID, &wait);
        if (r < 0)
            return r;
    }

    claim(stream, direction);
    stream->is_callers = true;
    stream->flowing = false;
    call->has_streams = true;
    list_append(&call->streams, &stream->call_node);
    *ret = stream;
    return 0;
}

int cluster_request_accept_stream(cluster_request *request, uint32_t id,
                                  cluster_stream_direction direction, cluster_stream **ret) {
    cluster_stream *stream;

    require_argument(request && ret && (unsigned)direction <= CLUSTER_STREAM_RECEIVE);

    struct link *link = request->link;
    if (!request->in_handler || request->state != REQUEST_OPEN)
        return error_set(-EINVAL, "accept a stream in its request's handler, before answering");

    /* What a peer sent just before it left can still be received. */
    int r = link_check(link);
    if (r < 0 && (r == -ECHILD || !link->draining))
        return link_error(link, r);

    r = stream_ids_accept(link, id, &stream);
    if (r < 0)
        return r;
    if (direction == CLUSTER_STREAM_SEND && stream->moved != 0)
        return error_set(-EBADMSG, "%s is sending on stream %u itself", link->peer->name, id);

    claim(stream, direction);
    if (stream->ended)
        stream_ids_release(stream, STREAM_EXIT_FREE);
    else if (stream->sends)
        list_append(&request->streams, &stream->call_node);
    *ret = stream;
    return 0;
}

int cluster_stream_close(cluster_stream *stream) {
    require_argument(stream);

    if (!stream->sends || !stream->is_callers)
        return error_set(-EINVAL, "only a stream from the caller is closed, and by the caller");
    if (stream->ended)
        return stream->status == 0 ? 0 : stream_error(stream);
    if (!stream->flowing)
        return error_set(-EINVAL, "send the call before closing its stream");

    int r = link_check(stream->link);
    if (r < 0)
        return link_error(stream->link, r);

    loan_end(&stream->loan, stream->link);
    stream_ids_release(stream, STREAM_EXIT_CLOSE);
    mark_ended(stream, 0);
    return 0;
}

void streams_let_flow(struct list *streams) {
    cluster_stream *stream;

    list_for_each (stream, streams, call_node)
        stream->flowing = true;
}

void streams_end_with_call(struct list *streams, int status, bool answered) {
    cluster_stream *stream;

    while ((stream = list_first(streams, cluster_stream, call_node))) {
        list_remove(&stream->call_node);

        if (answered && !stream->sends) {
            stream_ids_release(stream, STREAM_EXIT_FREE);
            stream_end(stream, status);
        } else if (!answered || status == -ENOSYS || status == -EBADMSG) {
            abort_stream(stream, status);
        }
    }
}

void streams_end_with_answer(struct list *streams) {
    cluster_stream *stream;

    while ((stream = list_first(streams, cluster_stream, call_node))) {
        stream_ids_release(stream, STREAM_EXIT_FORGET);
        mark_ended(stream, 0);
    }
}

static void free_unclaimed(struct link *link) {
    cluster_stream *stream;

    list_for_each_safe (stream, &link->streams, node) {
        if (!stream->claimed)
            cluster_stream_free(stream);
    }
}

void streams_drop_unclaimed(struct link *link) {
    if (list_empty(&link->waiting))
        free_unclaimed(link);
}

void streams_fail_all(struct link *link) {
    cluster_stream *stream;

    free_unclaimed(link);
    list_for_each (stream, &link->streams, node) {
        if (link->error == -EKEYREVOKED || !*link->unforked) {
            /* Values that are dropped must not pass for a stream that ran its course. */
            stream->ended &= value_queue_used(&stream->queue) == 0;
            value_queue_clear(&stream->queue, link);
        } else {
            value_queue_make_private(&stream->queue, link);
        }
        stream_ids_release(stream, STREAM_EXIT_FORGET);
        stream_end(stream, link->error);
    }
}

/* A handler that waits is not entered again, but runs once more afterwards. */
static void run_handler(cluster_stream *stream) {
    stream->run_again = true;
    if (stream->in_handler)
        return;

    stream->refs++;
    stream->in_handler = true;
    while (stream->run_again && stream->handler) {
        stream->run_again = false;
        stream->handler(stream, stream->userdata);
    }
    stream->in_handler = false;
    stream_unref(stream);
}

bool streams_run_handlers(struct link *link) {
    bool any = !list_empty(&link->ready);
    cluster_stream *stream;

    while ((stream = list_first(&link->ready, cluster_stream, ready_node))) {
        list_remove(&stream->ready_node);
        run_handler(stream);
    }
    return any;
}

void cluster_stream_on_ready(cluster_stream *stream, cluster_stream_fn handler, void *userdata) {
    struct link *link = stream->link;

    stream->handler = handler;
    stream->userdata = userdata;
    if (stream->ended || value_queue_used(&stream->queue) > 0)
        stream_set_ready(stream);
    if (link->phase == LINK_ENDED && loop_check(link->loop) == 0)
        timer_start(link->loop, &link->late_handlers, 0);
}

uint32_t cluster_stream_id(const cluster_stream *stream) {
    return stream->id;
}
