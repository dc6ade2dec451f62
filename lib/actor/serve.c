/*
 * Turns a peer's request into an ask, on the loop's thread, and its answer into the reply, on the
 * scheduler's. The loop, the store and a kept ask may go in any order, so each holds the service.
 */
#include <cluster/cluster.h>

#include "actor/quota.h"
#include "actor/remote.h"
#include "actor/store.h"
#include "base/options.h"

struct service {
    struct service *next;                /* under the store's directory_lock */
    cluster_grain_serve_options options; /* constant */
    struct quota quota;

    pthread_mutex_t type_lock; /* taken before any lock of the store */
    cluster_grain_type *type;  /* NULL once the store is gone */

    /*
     * One each for the type, the loop and every call. Sequentially consistent, so each decrement
     * pairs with the last, which frees it.
     */
    atomic_size_t holds;
};

struct pending {
    struct service *service;
    cluster_request *request;
    struct charge charge;
};

static void service_drop(void *argument) {
    struct service *service = argument;

    if (--service->holds > 0)
        return;
    quota_deinit(&service->quota);
    pthread_mutex_destroy(&service->type_lock);
    free(service);
}

void services_release(struct service *first) {
    for (struct service *next; first; first = next) {
        next = first->next;
        pthread_mutex_lock(&first->type_lock);
        first->type = NULL;
        pthread_mutex_unlock(&first->type_lock);
        service_drop(first);
    }
}

static void post_error(cluster_request *request, int error) {
    uint8_t value[CLUSTER_POSTCARD_LENGTH_MAX];
    cluster_writer writer = cluster_writer_make(value, sizeof(value));
    size_t size = 0;

    cluster_writer_i32(&writer, error);
    cluster_writer_finish(&writer, &size);
    cluster_request_post(request, -EREMOTEIO, value, size);
}

static void pass_answer(cluster_message *answer, int status, void *userdata) {
    struct pending *pending = userdata;

    quota_refund(&pending->service->quota, &pending->charge);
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
    const cluster_grain_serve_options *options = &service->options;

    if (question->size > options->max_message_bytes)
        return -EMSGSIZE;
    if (!options->admit)
        return 0;

    int r = options->admit(cluster_request_peer(request), question->name, question->message_type,
                           options->userdata);
    return r > 0 ? -EACCES : r;
}

static bool has_type(struct service *service) {
    pthread_mutex_lock(&service->type_lock);
    bool result = service->type;
    pthread_mutex_unlock(&service->type_lock);
    return result;
}

static int send_to_grain(struct service *service, cluster_grain_id id, cluster_message *message) {
    pthread_mutex_lock(&service->type_lock);
    int r = service->type ? cluster_grain_send(service->type, id, message, 0) : -ESHUTDOWN;
    pthread_mutex_unlock(&service->type_lock);
    return r;
}

/*
 * The grain gets a copy, which the peer can't change, and the peer gets its slot back. On success
 * the call's hold on the service passes to pass_answer().
 */
static int forward(struct service *service, cluster_request *request,
                   const struct question *question) {
    CLEANUP(freep) struct pending *pending = malloc(sizeof(*pending));
    CLEANUP(freep) cluster_message *message = NULL;
    cluster_grain_id id = cluster_grain_named(question->name);

    if (!pending)
        return -ENOMEM;
    *pending = (struct pending){service, request};

    int r = quota_charge(&service->quota, &pending->charge, cluster_request_peer(request), id);
    if (r != 0)
        return r;

    r = cluster_message_new(question->message_type, question->data, question->size, &message)
            ?: cluster_message_on_answer(message, pass_answer, pending)
            ?: cluster_request_copy_arguments(request) ?: send_to_grain(service, id, message);
    if (r != 0) {
        quota_refund(&service->quota, &pending->charge);
        return r;
    }

    pending = NULL;
    message = NULL;
    return 0;
}

static int serve(cluster_request *request, void *userdata) {
    struct service *service = userdata;
    struct question question;

    if (!has_type(service))
        return -ENOSYS;

    int r = decode(request, &question) ?: cluster_request_defer(request, NULL, NULL);
    if (r != 0)
        return r;

    service->holds++; /* already, as the admit function may end the service */
    r = admit(service, request, &question) ?: forward(service, request, &question);
    if (r < 0) {
        post_error(request, r);
        service_drop(service);
    }
    return 0;
}

/* Also lets go of those that only the type still holds, or they would pile up. */
static void enlist(cluster_grain_type *type, struct service *service) {
    struct service **link = &type->services;

    pthread_mutex_lock(&type->store->directory_lock);
    while (*link) {
        struct service *other = *link;

        if (other->holds > 1) {
            link = &other->next;
        } else {
            *link = other->next;
            service_drop(other);
        }
    }
    *link = service;
    pthread_mutex_unlock(&type->store->directory_lock);
}

int cluster_grain_serve(cluster_grain_type *type, cluster_loop *loop,
                        const cluster_grain_serve_options *options) {
    require_argument(type && loop);

    CLEANUP(freep) struct service *service = calloc(1, sizeof(*service));
    if (!service)
        return error_no_memory();

    cluster_grain_serve_options *ours = &service->options;
    uint64_t method = remote_method(type->spec.name);
    int r = scheduler_check(type->store->scheduler)
                ?: options_copy(ours, sizeof(*ours), options)
                ?: cluster_loop_add_method(loop, method, serve, service);
    if (r == -EEXIST)
        return error_set(r,
                         "the loop has a type \"%s\" already; call cluster_grain_unserve() first",
                         type->spec.name);
    if (r != 0)
        return r;

    ours->max_message_bytes = ours->max_message_bytes ?: 64 * KIB;
    quota_init(&service->quota, ours->max_pending ?: 4096, type->kind.spec.mailbox_capacity);
    pthread_mutex_init(&service->type_lock, NULL);
    service->type = type;
    service->holds = 2;
    enlist(type, TAKE(service));
    return cluster_loop_on_method_end(loop, method, service_drop);
}

int cluster_grain_unserve(cluster_loop *loop, const char *type) {
    char name[CLUSTER_ACTOR_NAME_MAX + 1];

    require_argument(loop && type);
    int r = name_copy(name, type, NULL) ?: cluster_loop_remove_method(loop, remote_method(name));
    return r == -ENOENT ? error_set(r, "the loop serves no type \"%s\"", name) : r;
}
