/* cluster-bench-member: the small program that clusterd and the other supervisors start. */
#include "member.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <cluster/cluster.h>

#include "base/clock.h"

static int echo(cluster_request *request, void *userdata) {
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);

    return cluster_request_reply(request, arguments, size);
}

static int echo_untouched(cluster_request *request, void *userdata) {
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);
    void *reply;

    int r = size < sizeof(uint64_t) ? -EBADMSG : cluster_request_loan(request, size, &reply);
    if (r < 0)
        return r;

    memcpy(reply, arguments, sizeof(uint64_t));
    return cluster_request_reply(request, reply, size);
}

static int send_values(cluster_stream *stream, struct order order) {
    for (uint64_t i = 0; i < order.count;) {
        size_t count = work.batch - i % work.batch;

        int sent = cluster_stream_send_many(stream, work_compose(order.first + i, count), work.size,
                                            count, CLUSTER_FOREVER);
        if (sent < 0)
            return sent;
        i += (uint64_t)sent;
    }
    return 0;
}

static int stream_values(cluster_request *request, void *userdata) {
    struct stream_request wanted;
    cluster_stream *stream;
    size_t size;

    const void *arguments = cluster_request_arguments(request, &size);
    if (size != sizeof(wanted))
        return -EBADMSG;

    memcpy(&wanted, arguments, size);
    if (work.size == 0 && !work_init(&(struct bench_case){.size = wanted.size}))
        return -ENOMEM;

    int r = cluster_request_accept_stream(request, wanted.stream, CLUSTER_STREAM_SEND, &stream);
    if (r < 0)
        return r;

    r = send_values(stream, wanted.order);
    cluster_stream_free(stream);
    return r;
}

static bool serve(void) {
    cluster_loop *loop = NULL;

    bool ok =
        succeeded(cluster_loop_new(&loop)) &&
        succeeded(cluster_loop_add_method(loop, METHOD_ECHO, echo, NULL)) &&
        succeeded(cluster_loop_add_method(loop, METHOD_ECHO_UNTOUCHED, echo_untouched, NULL)) &&
        succeeded(cluster_loop_add_method(loop, METHOD_STREAM, stream_values, NULL)) &&
        succeeded(cluster_loop_attach(loop, 0, NULL)) && succeeded(cluster_loop_run(loop));
    cluster_loop_free(loop);
    return ok;
}

static bool announce(const char *path) {
    struct announcement announcement = {clock_now_ns(), getpid()};

    int fifo = open(path, O_WRONLY | O_NONBLOCK | O_CLOEXEC);
    if (fifo < 0 || write(fifo, &announcement, sizeof(announcement)) < 0)
        return complain("cannot write to %s: %m", path);

    dprintf(READY_FD, "\n");
    pause();
    return true;
}

int main(void) {
    const char *fifo = getenv(ANNOUNCE_VARIABLE);

    return !(fifo ? announce(fifo) : serve());
}
