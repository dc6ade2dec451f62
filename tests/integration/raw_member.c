#include "raw_member.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/process.h"

static void close_later(void *fd) {
    fd_close(fd);
}

static int owned(int fd) {
    int *kept = test_alloc(sizeof(int));

    *kept = fd;
    test_defer(close_later, kept);
    return fd;
}

static void deinit_later(void *message) {
    control_message_deinit(message);
}

int raw_connect(uint8_t nonce[CONTROL_NONCE_SIZE]) {
    return owned(assert_ok(control_connect(NULL, test_deadline(), nonce)));
}

void raw_send(int socket, const struct control_message *message) {
    assert_ok(control_post(socket, message, test_deadline()));
}

struct control_message *raw_await(int socket, enum control_type type) {
    for (;;) {
        struct control_message *message = test_alloc(sizeof(*message));

        test_defer(deinit_later, message);
        assert_ok(control_next(socket, test_deadline(), message));
        if (message->type == type)
            return message;
        if (message->type == CONTROL_FAILURE || message->type == CONTROL_ENDED)
            test_fail("the daemon says: %s", message->failure.text);
    }
}

struct control_message raw_join_message(const char *cluster, const char *role) {
    struct control_message message = {.type = CONTROL_JOIN};

    assert_ok(control_set_name(message.join.cluster, cluster, "cluster"));
    assert_ok(control_set_name(message.join.role, role, "role"));
    return message;
}

struct control_message raw_attach_message(void) {
    int self = owned(assert_ok(process_open(getpid())));

    return (struct control_message){.type = CONTROL_ATTACH, .fds = {self}, .n_fds = 1};
}

struct raw_member raw_join(const char *cluster, const char *role) {
    struct control_message join = raw_join_message(cluster, role);
    struct control_message attach = raw_attach_message();
    int socket = raw_connect(NULL);

    raw_send(socket, &join);
    raw_await(socket, CONTROL_RESULT);
    raw_send(socket, &attach);

    struct control_message *welcome = raw_await(socket, CONTROL_WELCOME);
    return (struct raw_member){socket, welcome->fds[0], welcome->welcome};
}

void raw_release(const struct raw_member *member, uint64_t channel) {
    raw_send(member->socket, &(struct control_message){.type = CONTROL_RELEASED, .id = channel});
}

void raw_await_hangup(int socket) {
    assert_ok(fd_wait(socket, POLLRDHUP, test_deadline()));
}
