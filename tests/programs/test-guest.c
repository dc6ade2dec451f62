/* See guest.h. On its way out it prints how its loop ended. */
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cluster/cluster.h>

#include "programs/guest.h"

#define TIMEOUT_NS (20 * CLUSTER_SEC)
#define HELD_MAX   2048

static cluster_request *held[HELD_MAX];
static size_t held_count;

static int read_arguments(cluster_request *request, void *to, size_t size) {
    size_t available;
    const void *arguments = cluster_request_arguments(request, &available);

    if (available < size)
        return -EBADMSG;
    memcpy(to, arguments, size);
    return 0;
}

static int echo(cluster_request *request, void *userdata) {
    const cluster_metadata *metadata;
    size_t count;
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);

    return cluster_request_metadata(request, &metadata, &count)
               ?: cluster_request_set_reply_metadata(request, metadata, count)
                      ?: cluster_request_reply(request, arguments, size);
}

static int fail(cluster_request *request, void *userdata) {
    size_t size;
    const char *arguments = cluster_request_arguments(request, &size);
    int error;

    int r = read_arguments(request, &error, sizeof(error));
    if (r < 0 || size == sizeof(error))
        return r ?: error;
    return cluster_request_fail(request, error, arguments + sizeof(error), size - sizeof(error));
}

static void on_cancel(cluster_request *request, void *place) {
    *(cluster_request **)place = NULL;
    cluster_request_fail(request, -ECANCELED, NULL, 0);
    puts("cancelled");
}

static int hold(cluster_request *request, void *userdata) {
    if (held_count == HELD_MAX)
        return -ENOSPC;

    cluster_request **place = &held[held_count++];
    *place = request;
    return cluster_request_copy_arguments(request)
               ?: cluster_request_defer(request, on_cancel, place);
}

static int release(cluster_request *request, void *userdata) {
    while (held_count > 0) {
        if (held[--held_count])
            echo(held[held_count], NULL);
    }
    return 0;
}

static int call_back(cluster_request *request, void *userdata) {
    size_t size;
    const void *bytes = cluster_request_arguments(request, &size);
    cluster_call *call;

    int r = cluster_peer_call(cluster_request_peer(request), GUEST_CALL_BACK, bytes, size,
                              TIMEOUT_NS, &call);
    if (r < 0)
        return r;

    bytes = cluster_call_result(call, &size);
    r = cluster_request_reply(request, bytes, size);
    cluster_call_free(call);
    return r;
}

static void *echo_from_thread(void *request) {
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);

    cluster_request_post(request, 0, arguments, size);
    return NULL;
}

static int from_thread(cluster_request *request, void *userdata) {
    pthread_t thread;

    if (cluster_request_defer(request, NULL, NULL) < 0 ||
        pthread_create(&thread, NULL, echo_from_thread, request) != 0)
        abort();
    return -pthread_detach(thread);
}

static int fill(cluster_request *request, void *userdata) {
    uint32_t size;
    void *loan;

    int r = read_arguments(request, &size, sizeof(size));
    if (r == 0)
        r = cluster_request_loan(request, size, &loan);
    if (r != 0)
        return r;

    guest_fill(loan, size, size);
    return cluster_request_reply(request, loan, size);
}

static int die(cluster_request *request, void *userdata) {
    int how;

    int r = read_arguments(request, &how, sizeof(how));
    if (r != 0)
        return r;
    if (how > 0)
        raise(how);
    _exit(-how);
}

static int leave(cluster_request *request, void *userdata) {
    cluster_peer *host = cluster_request_peer(request);
    char reason[200];
    size_t size;
    const char *text = cluster_request_arguments(request, &size);

    snprintf(reason, sizeof(reason), "%.*s", (int)size, text);
    cluster_request_reply(request, NULL, 0);
    cluster_peer_close(host, reason);
    return 0;
}

static int freeze(cluster_request *request, void *userdata) {
    cluster_request_reply(request, NULL, 0);
    return raise(SIGSTOP);
}

static int accept_stream(cluster_request *request, cluster_stream_direction direction,
                         struct guest_stream *wanted, cluster_stream **ret) {
    return read_arguments(request, wanted, sizeof(*wanted))
               ?: cluster_request_accept_stream(request, wanted->id, direction, ret);
}

static int sum(cluster_request *request, void *userdata) {
    struct guest_totals totals = {0};
    struct guest_stream wanted;
    cluster_stream *stream;
    const void *value;
    size_t size;

    int r = accept_stream(request, CLUSTER_STREAM_RECEIVE, &wanted, &stream);
    if (r != 0)
        return r;

    while ((r = cluster_stream_borrow(stream, TIMEOUT_NS, &value, &size)) > 0)
        guest_count(&totals, value, size);
    if (r < 0)
        printf("stream: %s\n", cluster_strerror(r));

    cluster_stream_free(stream);
    return r ?: cluster_request_reply(request, &totals, sizeof(totals));
}

static int count(cluster_request *request, void *userdata) {
    struct guest_stream wanted;
    cluster_stream *stream;

    int r = accept_stream(request, CLUSTER_STREAM_SEND, &wanted, &stream);
    if (r != 0)
        return r;

    for (uint32_t i = 0; i < wanted.count && r == 0; i++) {
        void *loan;

        r = cluster_stream_loan(stream, wanted.size, TIMEOUT_NS, &loan);
        if (r == 0) {
            guest_fill(loan, wanted.size, i);
            r = cluster_stream_send(stream, loan, wanted.size, TIMEOUT_NS);
        }
    }
    if (r < 0)
        printf("stream: %s\n", cluster_strerror(r));

    cluster_stream_free(stream);
    return r;
}

static int abort_stream(cluster_request *request, void *userdata) {
    struct guest_stream wanted;
    cluster_stream *stream;

    int r = accept_stream(request, CLUSTER_STREAM_RECEIVE, &wanted, &stream);
    if (r == 0)
        cluster_stream_free(stream);
    return r;
}

static void on_filled(cluster_call *call, int status, void *outstanding) {
    *(int *)outstanding = status < 0 ? status : *(int *)outstanding - 1;
    cluster_call_free(call);
}

static int flood(cluster_request *request, void *userdata) {
    static int outstanding;
    cluster_peer *host = cluster_request_peer(request);
    struct guest_stream wanted;

    int r = read_arguments(request, &wanted, sizeof(wanted));
    if (r != 0)
        return r;

    uint32_t *arguments = calloc(1, wanted.size);
    arguments[0] = wanted.size;
    for (uint32_t i = 0; i < wanted.count && r == 0; i++) {
        cluster_call *call;

        if (cluster_call_new(host, GUEST_FILL, &call) != 0)
            abort();
        outstanding++;
        cluster_call_on_done(call, on_filled, &outstanding);
        r = cluster_call_send(call, arguments, wanted.size, TIMEOUT_NS);
    }
    free(arguments);

    while (r == 0 && outstanding > 0)
        r = cluster_loop_wait(cluster_peer_loop(host), TIMEOUT_NS);
    return r ?: outstanding;
}

static int leave_child(cluster_request *request, void *userdata) {
    pid_t pid = fork();

    if (pid == 0) {
        sleep(TIMEOUT_NS / CLUSTER_SEC * 2);
        _exit(0);
    }
    return cluster_request_reply(request, &pid, sizeof(pid));
}

int main(int argc, char *argv[]) {
    static const cluster_method_fn handlers[] = {
        [GUEST_ECHO] = echo,
        [GUEST_FAIL] = fail,
        [GUEST_HOLD] = hold,
        [GUEST_RELEASE] = release,
        [GUEST_CALL_BACK] = call_back,
        [GUEST_FROM_THREAD] = from_thread,
        [GUEST_FILL] = fill,
        [GUEST_DIE] = die,
        [GUEST_LEAVE] = leave,
        [GUEST_FREEZE] = freeze,
        [GUEST_SUM] = sum,
        [GUEST_COUNT] = count,
        [GUEST_ABORT] = abort_stream,
        [GUEST_FLOOD] = flood,
        [GUEST_FORK] = leave_child,
    };
    cluster_loop *loop = NULL;

    /* An argument that is not part of the ticket names a file to print to. */
    if (argc > 1 && argv[1][0] != '-' && !freopen(argv[1], "ae", stdout))
        return 2;
    setvbuf(stdout, NULL, _IOLBF, 0);

    int r = cluster_loop_new(&loop);
    for (size_t i = GUEST_ECHO; i < sizeof(handlers) / sizeof(handlers[0]) && r == 0; i++)
        r = cluster_loop_add_method(loop, i, handlers[i], NULL);
    if (r == 0)
        r = cluster_loop_attach(loop, argc, argv);
    if (r == 0)
        r = cluster_loop_run(loop);

    printf("ended: %s\n", r < 0 ? cluster_strerror(r) : "in order");
    cluster_loop_free(loop);
    return r < 0;
}
