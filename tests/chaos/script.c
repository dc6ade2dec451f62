#include "chaos/script.h"

#include <errno.h>
#include <string.h>

#include "base/macros.h"

#define METHOD_ECHO   1
#define METHOD_STREAM 2
#define METHOD_QUIT   3

#define PAYLOAD_MAX 100

DEFINE_CLEANUP(cluster_call *, cluster_call_free);
DEFINE_CLEANUP(cluster_stream *, cluster_stream_free);

/* In a hub of ours: inline, in a fixed slot, and in a variable one. */
static const size_t sizes[] = {8, 48, PAYLOAD_MAX};

static const uint8_t *payload_of(size_t size) {
    static uint8_t bytes[PAYLOAD_MAX];

    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)(size + i);
    return bytes;
}

static int check(const void *data, size_t size, size_t expected) {
    if (size != expected || memcmp(data, payload_of(size), size) != 0)
        return cluster_set_error(-EILSEQ, "wrong bytes arrived");
    return 0;
}

static int echo(cluster_request *request, void *userdata) {
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);

    return cluster_request_reply(request, arguments, size);
}

/* Replies with whether the values were right. */
static int drain(cluster_request *request, void *userdata) {
    CLEANUP(cluster_stream_freep) cluster_stream *stream = NULL;
    bool right = true;
    size_t size, count = 0;
    const void *value = cluster_request_arguments(request, &size);

    int r = cluster_request_accept_stream(request, *(const uint8_t *)value, CLUSTER_STREAM_RECEIVE,
                                          &stream);
    while (r >= 0 && (r = cluster_stream_borrow(stream, SCRIPT_TIMEOUT_NS, &value, &size)) > 0)
        right = right && count < ARRAY_SIZE(sizes) && check(value, size, sizes[count++]) == 0;
    if (r < 0)
        return r;
    return cluster_request_reply(request, payload_of(1), right && count == ARRAY_SIZE(sizes));
}

static int quit(cluster_request *request, void *loop) {
    cluster_loop_quit(loop);
    return 0;
}

int script_serve(cluster_loop *loop) {
    return cluster_loop_add_method(loop, METHOD_ECHO, echo, NULL)
               ?: cluster_loop_add_method(loop, METHOD_STREAM, drain, NULL)
               ?: cluster_loop_add_method(loop, METHOD_QUIT, quit, loop);
}

static int check_result(const cluster_call *call, size_t expected) {
    size_t size;
    const void *result = cluster_call_result(call, &size);

    return check(result, size, expected);
}

static int play_call(cluster_peer *peer, size_t size) {
    CLEANUP(cluster_call_freep) cluster_call *call = NULL;

    int r = cluster_peer_call(peer, METHOD_ECHO, payload_of(size), size, SCRIPT_TIMEOUT_NS, &call);
    return r < 0 ? r : check_result(call, size);
}

static int play_stream(cluster_peer *peer) {
    CLEANUP(cluster_call_freep) cluster_call *call = NULL;
    CLEANUP(cluster_stream_freep) cluster_stream *stream = NULL;

    int r = cluster_call_new(peer, METHOD_STREAM, &call);
    if (r >= 0)
        r = cluster_call_open_stream(call, CLUSTER_STREAM_SEND, SCRIPT_TIMEOUT_NS, &stream);
    if (r >= 0)
        r = cluster_call_send(call, &(uint8_t){(uint8_t)cluster_stream_id(stream)}, 1,
                              SCRIPT_TIMEOUT_NS);
    for (size_t i = 0; r >= 0 && i < ARRAY_SIZE(sizes); i++)
        r = cluster_stream_send(stream, payload_of(sizes[i]), sizes[i], SCRIPT_TIMEOUT_NS);
    if (r >= 0)
        r = cluster_stream_close(stream);
    if (r >= 0)
        r = cluster_call_wait(call, SCRIPT_TIMEOUT_NS);
    return r < 0 ? r : check_result(call, 1);
}

int script_play(cluster_peer *peer) {
    int r = 0;

    for (size_t i = 0; r >= 0 && i < ARRAY_SIZE(sizes); i++)
        r = play_call(peer, sizes[i]);
    return r < 0 ? r : play_stream(peer);
}

int script_dismiss(cluster_peer *peer) {
    return cluster_peer_call(peer, METHOD_QUIT, NULL, 0, SCRIPT_TIMEOUT_NS, NULL);
}
