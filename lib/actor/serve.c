/*
 * Turns a peer's request into an ask, on the loop's thread, and its answer into the reply, on the
 * scheduler's. A service is constant but for `holds`.
 */
#include <cluster/cluster.h>

#include "actor/remote.h"
#include "actor/store.h"
#include "base/options.h"

struct service {
    struct service *next;
    cluster_grain_type *type;
    cluster_serve_options options;

    /*
     * One for the type and one for each pending call, as a kept ask may be answered after the store
     * is gone. Sequentially consistent, so each decrement pairs with the last, which frees it.
     */
    atomic_size_t holds;
};

struct pending {
    struct service *service;
    cluster_request *request;
};

static void service_drop(struct service *service) {
    if (--service->holds == 0)
        free(service);
}

void services_release(struct service *first) {
    for (struct service *next; first; first = next) {
        next = first->next;
        service_drop(first);
    }
}

static void post_error(cluster_request *request, int error) {
    uint8_t value[CLUSTER_LENGTH_MAX];
    cluster_writer writer = cluster_writer_make(value, sizeof(value));
    size_t size = 0;

    cluster_writer_i32(&writer, error);
    cluster_writer_finish(&writer, &size);
    cluster_request_post(request, -EREMOTEIO, value, size);
}

static void pass_answer(cluster_message *answer, int status, void *userdata) {
    struct pending *pending = userdata;

    service_drop(pending->service);
    if (status < 0)
        post_error(pending->request, status);
    else
        cluster_request_post(pending->request, 0, answer->data, answer->size);
    free(pending);
}

struct question {
    char name[CLUSTER_GRAIN_NAME_MAX + 1];
    uint64_t message_type;
    const void *data;
    size_t size;
};

static int decode(const cluster_request *request, struct question *question) {
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);
    cluster_reader reader = cluster_reader_make(arguments, size);

    cluster_reader_string(&reader, question->name, sizeof(question->name));
    question->message_type = cluster_reader_u64(&reader);
    question->data = cluster_reader_bytes(&reader, &question->size);
    return cluster_reader_finish(&reader);
}

static int admit(const struct service *service, cluster_request *request,
                 const struct question *question) {
    const cluster_serve_options *options = &service->options;

    if (question->size > options->max_message_bytes)
        return -EMSGSIZE;
    if (service->holds > options->max_pending)
        return -EAGAIN;
    if (!options->admit)
        return 0;

    int r = options->admit(cluster_request_peer(request), question->name, question->message_type,
                           options->userdata);
    return r > 0 ? -EACCES : r;
}

/* The grain gets a copy, which the peer can't change, and the peer gets its slot back. */
static int forward(struct service *service, cluster_request *request,
                   const struct question *question) {
    CLEANUP(freep) struct pending *pending = malloc(sizeof(*pending));
    CLEANUP(freep) cluster_message *message = NULL;

    if (!pending)
        return -ENOMEM;
    *pending = (struct pending){service, request};

    int r = cluster_message_new(question->message_type, question->data, question->size, &message)
                ?: cluster_message_on_answer(message, pass_answer, pending)
                ?: cluster_request_copy_arguments(request);
    if (r != 0)
        return r;

    service->holds++;
    r = cluster_grain_send(service->type, cluster_grain_named(question->name), message, 0);
    if (r < 0) {
        service->holds--;
        return r;
    }

    pending = NULL;
    message = NULL;
    return 0;
}

static int serve(cluster_request *request, void *userdata) {
    struct service *service = userdata;
    struct question question;

    int r = decode(request, &question) ?: cluster_request_defer(request, NULL, NULL);
    if (r != 0)
        return r;

    r = admit(service, request, &question) ?: forward(service, request, &question);
    if (r < 0)
        post_error(request, r);
    return 0;
}

int cluster_grain_serve(cluster_grain_type *type, cluster_loop *loop,
                        const cluster_serve_options *options) {
    require_argument(type && loop);

    CLEANUP(freep) struct service *service = calloc(1, sizeof(*service));
    if (!service)
        return error_no_memory();

    cluster_serve_options *ours = &service->options;
    int r = scheduler_check(type->store->scheduler) ?: options_copy(ours, sizeof(*ours), options);
    if (r != 0)
        return r;

    ours->max_message_bytes = ours->max_message_bytes ?: 64 * KIB;
    ours->max_pending = ours->max_pending ?: 4096;
    service->type = type;
    service->holds = 1;
    r = cluster_loop_add_method(loop, remote_method(type->spec.name), serve, service);
    if (r == -EEXIST)
        return error_set(r, "the loop serves a type \"%s\" already", type->spec.name);
    if (r < 0)
        return r;

    pthread_mutex_lock(&type->store->directory_lock);
    service->next = type->services;
    type->services = TAKE(service);
    pthread_mutex_unlock(&type->store->directory_lock);
    return 0;
}
