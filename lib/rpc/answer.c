/* Answering requests. It never waits, so a caller that does not read can't stall a handler. */
#include <stdarg.h>
#include <stdio.h>

#include "base/text.h"
#include "rpc/request.h"
#include "rpc/stream.h"

/* The most of an error's description that a caller gets. Its length then takes 2 bytes at most. */
#define DESCRIPTION_MAX 256

static struct message response(cluster_request *request, int error, const void *data, size_t size) {
    struct message message = {.type = MESSAGE_RESPONSE,
                              .id = request->entry.id,
                              .metadata = &request->metadata,
                              .tag_count = 1,
                              .tags = {RESULT_OK},
                              .data = data,
                              .size = size};

    if (likely(error == 0))
        return message;

    message.tag_count = 2;
    message.tags[0] = RESULT_ERROR;
    message.tags[1] = error == -ENOSYS      ? FAILURE_UNKNOWN_METHOD
                      : error == -EBADMSG   ? FAILURE_INVALID_PAYLOAD
                      : error == -ECANCELED ? FAILURE_CANCELLED
                                            : FAILURE_USER;
    if (message.tags[1] != FAILURE_USER)
        message.size = 0;
    return message;
}

/* Keeps an answer until there is room. Its value may lie anywhere, even in the arguments. */
static int queue(cluster_request *request, struct message *message) {
    struct link *link = request->link;
    bool on_heap = !request->loan.slot.bytes && request->loan.data == message->data;

    if (!on_heap && !loan_carries(&request->loan, message)) {
        struct loan copy = {0};

        if (message->size > 0) {
            int r = loan_begin_on_heap(&copy, message->size);
            if (r < 0)
                return r;
            message->data = memcpy(copy.data, message->data, message->size);
        }
        loan_end(&request->loan, link);
        request->loan = copy;
    }

    request->answer = *message;
    request->state = REQUEST_QUEUED;
    payload_release(&request->arguments, link);
    list_append(&link->backlog, &request->node);
    link->backlog_bytes += message->size + request->metadata.outgoing_size;
    link_want(link, link_need(link, message, &request->loan));
    return 0;
}

/* Returns 0 if the request is used up, whether the answer went out or was queued. */
static int try_answer(cluster_request *request, struct message message) {
    int r = link_send(request->link, &message, &request->loan);

    if (likely(r == 0))
        request_finish(request);
    return unlikely(r == -EAGAIN) ? queue(request, &message) : r;
}

/* An error with its description as the value. */
static int try_describe(cluster_request *request, int error, const char *description) {
    char text[DESCRIPTION_MAX];
    uint8_t encoded[DESCRIPTION_MAX + 2];
    cluster_writer writer = cluster_writer_make(encoded, sizeof(encoded));
    size_t room = max_u64(request->link->port.payload_max, WIRE_INLINE_MAX) - FRAMING_MAX * 2 - 2;
    size_t size;

    text_copy_printable(text, min_u64(sizeof(text), room), description, strlen(description));
    cluster_writer_string(&writer, text);
    return cluster_writer_finish(&writer, &size)
               ?: try_answer(request, response(request, error, encoded, size));
}

/* Every request gets one response, so an answer that can't be sent gives way to its error. */
static COLD int answer_with_own_error(cluster_request *request, int error) {
    char description[ERROR_TEXT_MAX];

    memccpy(description, cluster_strerror(error), '\0', sizeof(description));
    metadata_set_outgoing(&request->metadata, NULL, 0);
    if (link_check(request->link) < 0 ||
        (try_describe(request, -EREMOTEIO, description) < 0 &&
         try_answer(request, response(request, -ECANCELED, NULL, 0)) < 0))
        request_finish(request);
    return error_set(error, "%s", description);
}

static int answer(cluster_request *request, int error, const void *data, size_t size) {
    int r;

    if (unlikely(!list_empty(&request->streams)))
        streams_end_with_answer(&request->streams);

    if (unlikely(error > 0 || (!data && size > 0)))
        r = error_set(-EINVAL, "an answer needs a value for its size, and an error below 0");
    else if (unlikely(error < 0 && !data))
        r = try_describe(request, error, error_describe(error));
    else
        r = try_answer(request, response(request, error, data, size));
    return likely(r == 0) ? 0 : answer_with_own_error(request, r);
}

int cluster_request_reply(cluster_request *request, const void *data, size_t size) {
    require_open(request);

    return answer(request, 0, data, size);
}

int cluster_request_fail(cluster_request *request, int error, const void *data, size_t size) {
    require_open(request);

    return answer(request, error ?: 1, data, size);
}

int cluster_request_fail_text(cluster_request *request, const char *format, ...) {
    char text[DESCRIPTION_MAX];
    va_list arguments;

    require_argument(format);
    require_open(request);

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);

    if (!list_empty(&request->streams))
        streams_end_with_answer(&request->streams);

    int r = try_describe(request, -EREMOTEIO, text);
    return r == 0 ? 0 : answer_with_own_error(request, r);
}

void requests_send_backlog(struct link *link) {
    struct list backlog;
    cluster_request *request;

    /* A small answer may pass a large one that still has no slot. */
    list_move_all(&backlog, &link->backlog);
    while ((request = list_first(&backlog, cluster_request, node))) {
        int r = link_send(link, &request->answer, &request->loan);

        list_remove(&request->node);
        if (r == 0) {
            request_finish(request);
        } else if (r == -EAGAIN) {
            list_append(&link->backlog, &request->node);
            link_want(link, link_need(link, &request->answer, &request->loan));
        } else {
            link->backlog_bytes -= request->answer.size + request->metadata.outgoing_size;
            request->state = REQUEST_OPEN;
            answer_with_own_error(request, r);
        }
    }
}

int cluster_request_set_reply_metadata(cluster_request *request, const cluster_metadata *entries,
                                       size_t count) {
    require_argument(entries || count == 0);
    require_open(request);

    if (request->loan.data)
        return error_set(-EINVAL, "set a reply's metadata before taking a loan");
    return metadata_set_outgoing(&request->metadata, entries, count);
}

int cluster_request_loan(cluster_request *request, size_t size, void **ret) {
    require_argument(ret);
    require_open(request);

    struct message message = response(request, 0, NULL, size);
    int r = loan_begin(&request->loan, request->link, &message);
    if (r == -EAGAIN)
        r = loan_begin_on_heap(&request->loan, size);
    if (r == 0)
        *ret = request->loan.data;
    return r;
}

static bool send_posted(struct task *task) {
    cluster_request *request = container_of(task, cluster_request, post);
    void *data = request->posted_data;
    CLEANUP(freep) void *copy = data == request->loan.data ? NULL : data;

    answer(request, request->posted_error, data, request->posted_size);
    return true;
}

int cluster_request_post(cluster_request *request, int error, const void *data, size_t size) {
    int r = 0;

    require_argument(request);
    require_that(request->deferred, "a request that cluster_request_defer() has kept");

    request->posted_data = (void *)data;
    request->posted_size = size;
    request->posted_error = error;

    /* The loop's thread leaves a loan alone, so a value that was built in one needs no copy. */
    if (data && data != request->loan.data) {
        request->posted_data = malloc(size ?: 1);
        if (request->posted_data) {
            memcpy(request->posted_data, data, size);
        } else {
            r = request->posted_error = error_no_memory();
            request->posted_size = 0;
        }
    }

    request->post.run = send_posted;
    loop_post(request->link->loop, &request->post);
    return r;
}
