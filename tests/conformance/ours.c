#include "conformance/ours.h"

#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/fd.h"

#define SETTLE_ROUNDS 64

static int echo(cluster_request *request, void *userdata) {
    struct ours *ours = userdata;
    const cluster_metadata *entries;
    size_t count;
    size_t size;

    int r = cluster_request_metadata(request, &entries, &count);
    if (r >= 0 && count > 0)
        r = cluster_request_set_reply_metadata(request, entries, count);
    if (r < 0)
        return r;

    const void *arguments = cluster_request_arguments(request, &size);
    ours->echoes++;
    return cluster_request_reply(request, arguments, size);
}

static void count_cancel(cluster_request *request, void *userdata) {
    struct ours *ours = userdata;

    ours->cancels++;
}

static int hold(cluster_request *request, void *userdata) {
    struct ours *ours = userdata;

    if (ours->held_count == HELD_MAX)
        return -EBUSY;

    int r = cluster_request_defer(request, count_cancel, ours);
    if (r >= 0)
        ours->held[ours->held_count++] = request;
    return r;
}

static int accept_stream(cluster_request *request, void *userdata) {
    struct ours *ours = userdata;
    bool sends = cluster_request_method(request) == METHOD_SEND;
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);
    cluster_reader reader = cluster_reader_make(arguments, size);

    int r = cluster_request_accept_stream(request, cluster_reader_u32(&reader),
                                          sends ? CLUSTER_STREAM_SEND : CLUSTER_STREAM_RECEIVE,
                                          &ours->stream);
    if (r < 0)
        return r;
    ours_own(ours->stream);
    return hold(request, ours);
}

static void unref_peer(void *peer) {
    cluster_peer_unref(peer);
}

static void record_event(cluster_peer *peer, cluster_peer_event event, void *userdata) {
    struct ours *ours = userdata;

    if (event == CLUSTER_PEER_DISCONNECTED)
        ours->disconnects++;
    if (event == CLUSTER_PEER_CONNECTED) {
        ours->connects++;
        ours->newest = cluster_peer_ref(peer);
        test_defer(unref_peer, peer);
    }
}

static void ours_free(void *argument) {
    struct ours *ours = argument;

    cluster_loop_on_peer(ours->loop, NULL, NULL);
    for (size_t i = 0; i < ours->held_count; i++)
        cluster_request_fail(ours->held[i], -ECANCELED, NULL, 0);
    cluster_hub_free(ours->hub);
    cluster_loop_free(ours->loop);
}

struct ours *ours_new(void) {
    const char *path = test_path("hub");
    struct ours *ours = test_alloc(sizeof(*ours));

    ours->path = path;
    assert_ok(cluster_loop_new(&ours->loop));
    test_defer(ours_free, ours);
    cluster_loop_on_peer(ours->loop, record_event, ours);
    assert_ok(cluster_loop_add_method(ours->loop, METHOD_ECHO, echo, ours));
    assert_ok(cluster_loop_add_method(ours->loop, METHOD_HOLD, hold, ours));
    assert_ok(cluster_loop_add_method(ours->loop, METHOD_RECEIVE, accept_stream, ours));
    assert_ok(cluster_loop_add_method(ours->loop, METHOD_SEND, accept_stream, ours));
    return ours;
}

void ours_step(void *ours) {
    int r = cluster_loop_wait(((struct ours *)ours)->loop, CLUSTER_MSEC);

    if (r != -ETIMEDOUT)
        assert_ok(r);
}

void ours_settle(struct ours *ours) {
    for (unsigned i = 0; i < SETTLE_ROUNDS; i++)
        assert_ok(cluster_loop_dispatch(ours->loop));
}

cluster_hub_options ours_options(const struct plain_config *config, const char *path) {
    return (cluster_hub_options){
        .size = sizeof(cluster_hub_options),
        .path = path,
        .heartbeat_ns = config->heartbeat_ns,
        .max_guests = path ? config->max_guests : 0,
        .stream_credit = config->credit,
        .max_streams = config->max_streams,
        .ring_size = config->ring_size,
        .slot_size = config->slot_size,
        .slots = config->slots,
    };
}

void ours_host(struct ours *ours, const struct plain_config *config, bool shared) {
    cluster_hub_options options = ours_options(config, shared ? ours->path : NULL);

    assert_ok(cluster_hub_new(ours->loop, &options, &ours->hub));
}

static void receive_ticket(struct ticket *ticket) {
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(2 * sizeof(int))];
    unsigned char byte;
    struct iovec data = {&byte, 1};
    struct msghdr message = {
        .msg_iov = &data,
        .msg_iovlen = 1,
        .msg_control = control,
        .msg_controllen = sizeof(control),
    };
    int fds[2];

    assert_int_equal(recvmsg(ticket->process, &message, MSG_CMSG_CLOEXEC), 1);
    assert_int_equal(message.msg_controllen, sizeof(control));
    memcpy(fds, CMSG_DATA((struct cmsghdr *)control), sizeof(fds));
    ticket->peer_id = byte;
    ticket->segment = fds[0];
    ticket->doorbell = fds[1];
    assert_int_equal(read(ticket->process, &byte, 1), 0);
}

static void close_if_open(int *fd) {
    if (*fd >= 0)
        close(fd_take(fd));
}

static void ticket_free(void *argument) {
    struct ticket *ticket = argument;

    close_if_open(&ticket->segment);
    close_if_open(&ticket->doorbell);
    close_if_open(&ticket->process);
    cluster_peer_unref(ticket->peer);
}

static int listen_at(const char *path) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int listener = assert_syscall(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));

    snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
    assert_syscall(bind(listener, (struct sockaddr *)&address, sizeof(address)));
    assert_syscall(listen(listener, 1));
    return listener;
}

struct ticket *ours_spawn(struct ours *ours) {
    struct ticket *ticket = test_alloc(sizeof(*ticket));
    char *path = test_path("relay");
    struct pollfd listener = {.fd = listen_at(path), .events = POLLIN};

    *ticket = (struct ticket){.segment = -1, .doorbell = -1, .process = -1};
    test_defer(ticket_free, ticket);
    assert_ok(cluster_hub_spawn(ours->hub, ARGV(test_program("ticket-relay"), path), NULL,
                                &ticket->peer));
    assert_int_equal(poll(&listener, 1, TEST_TIMEOUT_NS / CLUSTER_MSEC), 1);
    ticket->process = assert_syscall(accept4(listener.fd, NULL, NULL, SOCK_CLOEXEC));
    close(listener.fd);
    assert_syscall(unlink(path));
    receive_ticket(ticket);
    return ticket;
}

int ours_attach(struct ours *ours, const char *path, unsigned peer_id, int doorbell) {
    return cluster_loop_attach(ours->loop, 4,
                               ARGV("guest", test_format("--hub-path=%s", path),
                                    test_format("--peer-id=%u", peer_id),
                                    test_format("--doorbell-fd=%d", doorbell)));
}

void ours_use_ticket(struct ours *ours, struct ticket *ticket) {
    /* The guest may close the descriptor that its path names. */
    char *path = test_format("/proc/self/fd/%d", assert_syscall(dup(ticket->segment)));

    assert_ok(ours_attach(ours, path, ticket->peer_id, fd_take(&ticket->doorbell)));
    run_until(ours, ours->newest);
}

cluster_request *ours_take_request(struct ours *ours) {
    run_until(ours, ours->held_count > 0);

    cluster_request *oldest = ours->held[0];
    ours->held_count--;
    for (size_t i = 0; i < ours->held_count; i++)
        ours->held[i] = ours->held[i + 1];
    return oldest;
}

static void free_call(void *call) {
    cluster_call_free(call);
}

cluster_call *ours_prepare(cluster_peer *peer, uint64_t method) {
    cluster_call *call;

    assert_ok(cluster_call_new(peer, method, &call));
    test_defer(free_call, call);
    return call;
}

cluster_call *ours_call(cluster_peer *peer, uint64_t method, struct plain_bytes arguments) {
    cluster_call *call = ours_prepare(peer, method);

    assert_ok(cluster_call_send(call, arguments.data, arguments.size, TEST_TIMEOUT_NS));
    return call;
}

void ours_expect(cluster_call *call, int status, struct plain_bytes value) {
    struct plain_bytes result;

    assert_error(cluster_call_wait(call, TEST_TIMEOUT_NS), status);
    assert_ok(
        cluster_call_copy_result(call)); /* the call outlives its use, but its slot must not */
    result.data = cluster_call_result(call, &result.size);
    assert_bytes_equal(result, value);
}

static void free_stream(void *stream) {
    cluster_stream_free(stream);
}

cluster_stream *ours_own(cluster_stream *stream) {
    test_defer(free_stream, stream);
    return stream;
}

void ours_expect_value(cluster_stream *stream, struct plain_bytes value) {
    const void *data;
    size_t size;

    assert_int_equal(assert_ok(cluster_stream_borrow(stream, TEST_TIMEOUT_NS, &data, &size)), 1);
    assert_bytes_equal(((struct plain_bytes){data, size}), value);
    cluster_stream_release(stream);
}
