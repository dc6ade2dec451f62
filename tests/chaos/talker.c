/*
 * The member of the chaos run: `talker BOARD`. With each peer it makes and answers calls, and sends
 * and receives a stream, and it checks every message. A host talks in bursts. A guest only talks
 * back and has no timer, so that a lost wakeup shows as a hang.
 */
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cluster/cluster.h>

#include "base/clock.h"
#include "chaos/board.h"
#include "chaos/message.h"

#define METHOD_CALL   1
#define METHOD_STREAM 2

#define CALLS_IN_FLIGHT 3
#define STREAM_LENGTH   20
#define BURST           4
#define BURST_GAP_NS    (8 * CLUSTER_MSEC)

/* One connection, as its peer's userdata. */
struct talk {
    cluster_peer *peer;
    struct hearing *hearing;
    bool is_host;
    uint32_t other; /* the sender of the first message, and so of all */
    uint32_t quota; /* of calls, and of values */

    uint32_t calls_sent, calls_ended, calls_served;
    cluster_call *calls[CALLS_IN_FLIGHT];

    uint32_t values_sent, values_heard;
    cluster_call *out_call;
    cluster_stream *out;
    cluster_request *in_request;
    cluster_stream *in;
};

static struct board *board;
static cluster_member *member;
static uint32_t self;
static uint8_t buffer[MESSAGE_SIZE_MAX];

static _Noreturn __attribute__((format(printf, 1, 2))) void complain(const char *format, ...) {
    char text[400];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    if (!atomic_flag_test_and_set(&board->claimed)) {
        snprintf(board->complaint, sizeof(board->complaint), "%s (pid %u): %s",
                 cluster_member_role(member), self, text);
        board->complained = true;
    }
    _exit(1);
}

/* Anything may have to wait, and any peer may go. Nothing else may happen. */
static bool succeeded(int r, const char *what) {
    if (r == -EPROTO || (r < 0 && r != -EAGAIN && !cluster_is_disconnect(r)))
        complain("%s gave %d: %s", what, r, cluster_strerror(r));
    return r >= 0;
}

static void expect(struct talk *talk, const void *data, size_t size, enum message_kind kind,
                   uint32_t number) {
    struct message claim = message_claim(data, size);

    talk->other = talk->other ?: claim.sender;
    if (!message_is(data, size, kind, (struct message){talk->other, number}))
        complain("in place of message %u of kind %d from %u came %zu bytes that say %u from %u",
                 number, kind, talk->other, size, claim.number, claim.sender);
}

static struct talk *talk_of(cluster_request *request) {
    struct talk *talk = cluster_peer_userdata(cluster_request_peer(request));

    if (!talk)
        complain("a request came from a peer that is not connected");
    return talk;
}

static void speak(struct talk *talk);

static void on_reply(cluster_call *call, int status, void *userdata) {
    struct talk *talk = userdata;
    cluster_call **oldest = &talk->calls[talk->calls_ended % CALLS_IN_FLIGHT];
    size_t size;
    const void *reply = cluster_call_result(call, &size);

    if (!succeeded(status, "a call"))
        return;
    if (call != *oldest)
        complain("a reply overtook that to call %u", talk->calls_ended);
    expect(talk, reply, size, MESSAGE_REPLY, talk->calls_ended++);
    talk->hearing->replies++;
    cluster_call_free(TAKE(*oldest));
    speak(talk);
}

static bool send_call(struct talk *talk) {
    cluster_call **call = &talk->calls[talk->calls_sent % CALLS_IN_FLIGHT];

    if (*call || talk->calls_sent >= talk->quota ||
        !succeeded(cluster_call_new(talk->peer, METHOD_CALL, call), "a new call"))
        return false;

    size_t size = message_fill(buffer, MESSAGE_REQUEST, (struct message){self, talk->calls_sent});
    if (!succeeded(cluster_call_send(*call, buffer, size, 0), "sending a call")) {
        cluster_call_free(TAKE(*call));
        return false;
    }
    cluster_call_on_done(*call, on_reply, talk);
    talk->calls_sent++;
    return true;
}

static int serve_call(cluster_request *request, void *userdata) {
    struct talk *talk = talk_of(request);
    struct message reply = {self, talk->calls_served++};
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);
    void *loan;

    expect(talk, arguments, size, MESSAGE_REQUEST, reply.number);
    int r = cluster_request_loan(request, message_size(MESSAGE_REPLY, reply.number), &loan);
    if (!succeeded(r, "a loan"))
        return r;

    size = message_fill(loan, MESSAGE_REPLY, reply);
    succeeded(cluster_request_reply(request, loan, size), "a reply");
    if (!talk->is_host) {
        talk->quota++;
        speak(talk);
    }
    return 0;
}

static void drop_stream(struct talk *talk) {
    cluster_stream_free(TAKE(talk->out));
    cluster_call_free(TAKE(talk->out_call));
}

static void on_stream_done(cluster_call *call, int status, void *userdata) {
    if (succeeded(status, "the call of a stream")) {
        drop_stream(userdata);
        speak(userdata);
    }
}

static void on_credit(cluster_stream *stream, void *userdata) {
    speak(userdata);
}

static bool open_stream(struct talk *talk) {
    int r = cluster_call_new(talk->peer, METHOD_STREAM, &talk->out_call);

    if (r >= 0)
        r = cluster_call_open_stream(talk->out_call, CLUSTER_STREAM_SEND, 0, &talk->out);
    if (r >= 0)
        r = cluster_call_send(talk->out_call, &(uint32_t){cluster_stream_id(talk->out)},
                              sizeof(uint32_t), 0);
    if (!succeeded(r, "opening a stream")) {
        drop_stream(talk);
        return false;
    }
    cluster_call_on_done(talk->out_call, on_stream_done, talk);
    cluster_stream_on_ready(talk->out, on_credit, talk);
    return true;
}

static bool send_value(struct talk *talk) {
    if (talk->values_sent >= talk->quota || (!talk->out_call && !open_stream(talk)) || !talk->out)
        return false;

    size_t size = message_fill(buffer, MESSAGE_VALUE, (struct message){self, talk->values_sent});
    if (!succeeded(cluster_stream_send(talk->out, buffer, size, 0), "sending a value"))
        return false;
    if (++talk->values_sent % STREAM_LENGTH == 0) {
        succeeded(cluster_stream_close(talk->out), "closing a stream");
        cluster_stream_free(TAKE(talk->out));
    }
    return true;
}

static void speak(struct talk *talk) {
    while (send_call(talk))
        continue;
    while (send_value(talk))
        continue;
}

static void end_listening(struct talk *talk) {
    cluster_stream_free(TAKE(talk->in));
    if (talk->in_request)
        cluster_request_reply(TAKE(talk->in_request), NULL, 0);
}

static void on_values(cluster_stream *stream, void *userdata) {
    struct talk *talk = userdata;
    const void *value;
    size_t size;
    int r;

    while ((r = cluster_stream_borrow(stream, 0, &value, &size)) > 0) {
        expect(talk, value, size, MESSAGE_VALUE, talk->values_heard++);
        talk->hearing->from = (pid_t)talk->other;
        talk->hearing->values++;
    }
    if (succeeded(r, "receiving a value") && talk->values_heard % STREAM_LENGTH != 0)
        complain("a stream ended after value %u", talk->values_heard);
    if (r != -EAGAIN)
        end_listening(talk);
}

static int serve_stream(cluster_request *request, void *userdata) {
    struct talk *talk = talk_of(request);
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);
    uint32_t id;

    if (size != sizeof(id) || talk->in)
        complain("a stream was opened out of turn");
    memcpy(&id, arguments, sizeof(id));

    int r = cluster_request_accept_stream(request, id, CLUSTER_STREAM_RECEIVE, &talk->in);
    if (r >= 0)
        r = cluster_request_defer(request, NULL, NULL);
    if (!succeeded(r, "accepting a stream"))
        return r;

    talk->in_request = request;
    cluster_stream_on_ready(talk->in, on_values, talk);
    on_values(talk->in, talk);
    return 0;
}

static void talk_free(struct talk *talk) {
    for (size_t i = 0; i < CALLS_IN_FLIGHT; i++)
        cluster_call_free(talk->calls[i]);
    drop_stream(talk);
    end_listening(talk);
    free(talk);
}

static void on_peer(cluster_peer *peer, cluster_peer_event event, void *userdata) {
    struct talk *talk = cluster_peer_userdata(peer);
    struct seat *seat = userdata;

    if (event == CLUSTER_PEER_CONNECTED) {
        if (talk || !(talk = calloc(1, sizeof(*talk))))
            complain("%s connected twice", cluster_peer_name(peer));
        talk->peer = peer;
        talk->hearing = &seat->hearings[seat_of(cluster_peer_name(peer))];
        talk->is_host = cluster_member_is_host(member, peer);
        talk->quota = BURST;
    } else if (event == CLUSTER_PEER_DISCONNECTED && talk) {
        if (cluster_peer_status(peer) == -EPROTO)
            complain("%s: %s", cluster_peer_name(peer), cluster_peer_reason(peer));
        talk->hearing->losses++;
        talk_free(TAKE(talk));
    }

    cluster_peer_set_userdata(peer, talk);
    if (talk)
        speak(talk);
}

/* Starts the next burst with each guest that is done with the last. False if it has no guest. */
static bool burst(void) {
    bool hosting = false;
    cluster_peer *peer;

    for (size_t i = 0; cluster_member_peer_at(member, i, &peer) >= 0; i++) {
        struct talk *talk = cluster_peer_userdata(peer);

        hosting |= cluster_member_is_host(member, peer);
        if (talk && talk->is_host && talk->calls_ended == talk->quota &&
            talk->values_sent == talk->quota) {
            talk->quota += BURST;
            speak(talk);
        }
        cluster_peer_unref(peer);
    }
    return hosting;
}

static void serve(cluster_loop *loop) {
    struct seat *seat = &board->seats[seat_of(cluster_member_role(member))];
    uint64_t due = 0;

    seat->pid = (pid_t)self;
    cluster_loop_on_peer(loop, on_peer, seat);
    while (cluster_member_status(member) == 0) {
        uint64_t now = clock_now_ns();

        if (now >= due) {
            struct mallinfo2 heap = mallinfo2();

            seat->heap_size = heap.uordblks + heap.hblkhd;
            due = burst() ? now + BURST_GAP_NS : CLUSTER_FOREVER;
        }

        int r = cluster_loop_wait(loop, due == CLUSTER_FOREVER ? due : due - now);
        if (r != -ETIMEDOUT)
            succeeded(r, "the loop");
    }
    succeeded(cluster_member_status(member), "the membership");
}

int main(int argc, char *argv[]) {
    int fd = argc == 2 ? open(argv[1], O_RDWR | O_CLOEXEC) : -1;
    cluster_loop *loop = NULL;

    self = (uint32_t)getpid();
    board = mmap(NULL, sizeof(*board), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (board == MAP_FAILED)
        return 2;
    close(fd);

    int r = cluster_loop_new(&loop);
    if (r >= 0)
        r = cluster_loop_add_method(loop, METHOD_CALL, serve_call, NULL);
    if (r >= 0)
        r = cluster_loop_add_method(loop, METHOD_STREAM, serve_stream, NULL);
    if (r >= 0)
        r = cluster_member_join(loop, NULL, &member);
    if (r >= 0)
        serve(loop);
    else
        fprintf(stderr, "talker: %s\n", cluster_strerror(r));

    cluster_loop_free(loop);
    cluster_member_free(member);
    return r < 0;
}
