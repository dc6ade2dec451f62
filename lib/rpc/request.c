/* Requests from their arrival to their handlers. */
#include "rpc/request.h"

#include "rpc/stream.h"

/* A peer that lets this much in answers pile up gets no more until it reads them. */
#define BACKLOG_MAX (8 * MIB)

/*
 * A handler that waits lets others run on top of it. Peers must not overflow our stack that way,
 * nor one peer use up what the others need.
 */
#define LOOP_HANDLERS_MAX 128
#define LINK_HANDLERS_MAX 32

static void request_free(cluster_request *request) {
    struct link *link = request->link;

    metadata_deinit(&request->metadata);
    if (unlikely(link->phase == LINK_ENDED))
        free(request); /* perhaps on another thread */
    else
        cache_put(&link->loop->requests, request, sizeof(*request));
    link_unref(link);
}

void request_finish(cluster_request *request) {
    struct link *link = request->link;

    if (request->state == REQUEST_QUEUED)
        link->backlog_bytes -= request->answer.size + request->metadata.outgoing_size;
    request->state = REQUEST_DONE;

    list_remove(&request->node);
    id_table_remove(&link->requests, request->entry.id);
    loan_end(&request->loan, link);
    payload_release(&request->arguments, link);
    if (unlikely(link->held))
        link_notice(link);
    if (!request->in_handler)
        request_free(request);
}

static bool may_start(struct link *link) {
    cluster_loop *loop = link->loop;

    if (unlikely(loop->handler_depth == LOOP_HANDLERS_MAX ||
                 link->handlers_running == LINK_HANDLERS_MAX)) {
        loop->requests_wait = true;
        return false;
    }
    return link->backlog_bytes <= BACKLOG_MAX && !loop->closing;
}

static COLD void notice_waiting(cluster_loop *loop) {
    struct link *link;

    loop->requests_wait = false;
    list_for_each (link, &loop->links, node) {
        if (!list_empty(&link->waiting))
            link_notice(link);
    }
}

/* The handler's result, or the error that takes its place. */
static int invoke(cluster_request *request) {
    const struct method *method = loop_find_method(request->link->loop, request->method);

    if (unlikely(request->arguments.value_offset == 0))
        return -EBADMSG;
    if (unlikely(request->cancelled))
        return -ECANCELED;
    if (unlikely(!method))
        return -ENOSYS;

    vitals_note(request->link->vitals, VITALS_SERVE, request->method);
    return method->handler(request, method->userdata);
}

static void report_cancel(cluster_request *request) {
    if (request->state == REQUEST_OPEN && request->on_cancel)
        TAKE(request->on_cancel)(request, request->userdata);
}

static void run(cluster_request *request) {
    struct link *link = request->link;
    cluster_loop *loop = link->loop;

    request->state = REQUEST_OPEN;
    request->in_handler = true;
    link->handlers_running++;
    loop->handler_depth++;

    int r = invoke(request);
    if (request->state == REQUEST_OPEN && !request->deferred) {
        if (r < 0)
            cluster_request_fail(request, r, NULL, 0);
        else
            cluster_request_reply(request, NULL, 0);
    } else if (unlikely(request->cancelled)) {
        report_cancel(request); /* it may have come before the handler deferred */
    }

    loop->handler_depth--;
    link->handlers_running--;
    request->in_handler = false;
    if (unlikely(link->unclaimed_streams > 0))
        streams_drop_unclaimed(link);
    if (unlikely(loop->requests_wait))
        notice_waiting(loop);
    if (request->state == REQUEST_DONE)
        request_free(request);
}

static cluster_request *request_new(struct link *link, uint32_t id, uint64_t method) {
    cluster_request *request = cache_get(&link->loop->requests, sizeof(*request));
    if (!request)
        return NULL;

    /* Field by field, as clearing the whole struct shows in the time of a call. */
    request->entry.id = id;
    request->state = REQUEST_WAITING;
    request->in_handler = false;
    request->deferred = false;
    atomic_init(&request->cancelled, false);
    request->method = method;
    request->link = link_ref(link);
    request->on_cancel = NULL;
    request->metadata = (struct metadata){0};
    request->loan = (struct loan){0};
    list_init(&request->node);
    list_init(&request->streams);
    id_table_add(&link->requests, &request->entry);
    return request;
}

int requests_receive(struct link *link, uint32_t id, uint64_t method, struct payload *payload) {
    if (!payload->outside)
        port_expect_push(&link->port);
    if (unlikely(id_table_find(&link->requests, id) != NULL))
        return error_set(-EPROTO, "call.request-id.duplicate-detection: request %u is in flight",
                         id);

    /* A request that can't be decoded is answered as invalid, which no offset stands for. */
    int r = metadata_skip(payload);
    if (unlikely(r == -EPROTO))
        return r;
    if (unlikely(r < 0))
        payload->value_offset = 0;

    cluster_request *request = request_new(link, id, method);
    if (!request)
        return error_no_memory();

    payload_move(&request->arguments, payload);
    if (likely(list_empty(&link->waiting) && may_start(link)))
        run(request);
    else
        list_append(&link->waiting, &request->node);
    return 0;
}

bool requests_start_waiting(struct link *link) {
    bool started = false;
    cluster_request *request;

    while ((request = list_first(&link->waiting, cluster_request, node)) && link_check(link) == 0 &&
           may_start(link)) {
        list_remove(&request->node);
        run(request);
        started = true;
    }
    return started;
}

static void cancel(struct id_entry *entry) {
    cluster_request *request = container_of(entry, cluster_request, entry);

    request->cancelled = true;
    report_cancel(request);
}

void requests_receive_cancel(struct link *link, uint32_t id) {
    struct id_entry *entry = id_table_find(&link->requests, id);

    if (entry)
        cancel(entry);
}

void requests_drop_unserved(struct link *link) {
    cluster_request *request;

    while ((request = list_first(&link->waiting, cluster_request, node)))
        request_finish(request);
    while ((request = list_first(&link->backlog, cluster_request, node)))
        request_finish(request);
}

void requests_cancel_all(struct link *link) {
    struct id_entry *entry;

    while ((entry = id_table_remove_any(&link->requests)))
        cancel(entry);
}

int cluster_request_defer(cluster_request *request, cluster_cancel_fn on_cancel, void *userdata) {
    require_open(request);

    request->deferred = true;
    request->on_cancel = on_cancel;
    request->userdata = userdata;
    return 0;
}

bool cluster_request_cancelled(const cluster_request *request) {
    return request->cancelled;
}

cluster_peer *cluster_request_peer(const cluster_request *request) {
    return request->link->peer;
}

uint64_t cluster_request_method(const cluster_request *request) {
    return request->method;
}

const void *cluster_request_arguments(const cluster_request *request, size_t *ret_size) {
    return payload_value(&request->arguments, ret_size);
}

int cluster_request_copy_arguments(cluster_request *request) {
    require_argument(request);

    return payload_make_private(&request->arguments, request->link);
}

int cluster_request_metadata(cluster_request *request, const cluster_metadata **ret,
                             size_t *ret_count) {
    require_argument(request && ret && ret_count);

    if (loop_forked(request->link->loop))
        return loop_check(request->link->loop);
    return metadata_get_incoming(&request->metadata, &request->arguments, ret, ret_count);
}
