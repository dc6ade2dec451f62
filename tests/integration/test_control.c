/* The control socket as hostile input, and what one user can take of the daemon. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cluster/cluster.h>

#include "base/fd.h"
#include "base/socket.h"
#include "control/client.h"
#include "control/transport.h"
#include "raw_member.h"

#define USER_CONNECTIONS   128
#define FUTILE_CONNECTIONS 200

static void send_bytes(int socket, const void *bytes, size_t size) {
    assert_int_equal(send(socket, bytes, size, MSG_NOSIGNAL), size);
}

static void a_client_of_another_version_is_refused_naming_both(void **state) {
    daemon_start(NULL);
    int socket = raw_connect(NULL);

    send_bytes(socket, "\x07\x00\x00", 3);
    struct control_failure *failure = &raw_await(socket, CONTROL_FAILURE)->failure;
    assert_int_equal(failure->error, -EPROTONOSUPPORT);
    assert_contains(failure->text, "version 7");
    assert_contains(failure->text, "version 1");
    raw_await_hangup(socket);
}

static void a_daemon_of_another_version_is_refused_naming_both(void **state) {
    int listener = assert_ok(socket_listen(test_path("control"), SOCK_SEQPACKET, 0600));

    assert_syscall(setenv("CLUSTER_RUNTIME_DIR", test_folder(), 1));
    struct child *client = child_start(ARGV(test_program("clusterctl"), "list"));

    assert_ok(fd_wait(listener, POLLIN, test_deadline()));
    int socket = assert_syscall(accept4(listener, NULL, NULL, SOCK_CLOEXEC));
    send_bytes(socket, "\x09\x00\x00", 3);

    char *message = assert_status(child_wait(client), 1).err;
    assert_contains(message, "version 9");
    assert_contains(message, "version 1");
    close(socket);
    close(listener);
}

static int join_in_haste(void *sockets) {
    cluster_member_options options = {.size = sizeof(options), .timeout_ns = CLUSTER_MSEC};
    char value[CONTROL_SOCKET_VALUE_SIZE];
    const int *ends = sockets;
    cluster_member *member;
    cluster_loop *loop;

    close(ends[0]);
    assert_syscall(fcntl(ends[1], F_SETFD, 0));
    assert_ok(control_describe_socket(ends[1], ends[1], value));
    assert_syscall(setenv(CONTROL_SOCKET_VARIABLE, value, true));
    assert_ok(cluster_loop_new(&loop));

    int r = cluster_member_join(loop, &options, &member);
    cluster_loop_free(loop);
    return -r;
}

static void only_a_standby_waits_beyond_its_timeout(void **state) {
    int ends[2];

    for (int is_standby = 0; is_standby < 2; is_standby++) {
        assert_ok(control_socket_pair(&ends[0], &ends[1]));
        if (is_standby)
            assert_ok(control_send(ends[0], &(struct control_message){.type = CONTROL_STANDBY}));

        struct child *child = child_fork(join_in_haste, ends);
        assert_ok(fd_wait(ends[0], POLLIN, test_deadline()));
        if (is_standby) {
            usleep(50000);
            assert_syscall(shutdown(ends[0], SHUT_RDWR));
        }
        assert_status(child_wait(child), is_standby ? ESHUTDOWN : ETIMEDOUT);
        close(ends[0]);
        close(ends[1]);
    }
}

/* Spoils a few bytes of a valid message, or its length, the same way on every run. */
static size_t make_mutant(uint64_t number, uint8_t packet[CONTROL_PACKET_MAX]) {
    static const char *const operations[] = {"create", "status", "record", "events", "key", "list"};
    struct control_message message = {.type = number % CONTROL_TYPE_COUNT};
    uint8_t seed[randombytes_SEEDBYTES] = {0};
    uint8_t dice[8];

    memcpy(seed, &number, sizeof(number));
    randombytes_buf_deterministic(dice, sizeof(dice), seed);
    if (message.type == CONTROL_JOIN)
        message = raw_join_message("m", "b");
    if (message.type == CONTROL_REQUEST) {
        control_set_name(message.request.operation, operations[dice[0] % 6], "operation");
        control_set_name(message.request.cluster, "m", "cluster");
    }

    size_t size = (size_t)assert_ok(control_encode(&message, packet));
    for (size_t i = 0; i < dice[1] % 3U; i++)
        packet[dice[2 + i] % size] = dice[4 + i];
    return dice[6] % 4 == 0 ? 1 + dice[7] % (size + 8) : size;
}

static void spoilt_messages_cost_only_their_own_connection(void **state) {
    uint8_t packet[CONTROL_PACKET_MAX] = {0};

    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {exec: [%s]}, b: {%s, required: false, instances: 9}}\n"
                 "channels: [{host: a, guest: b}]",
                 test_program("puppet"), OURSELVES);
    pid_t pid = member_pid("m", "a");
    size_t before = test_count_descriptors(daemon_pid());

    for (uint64_t i = 0; i < 3000; i++) {
        CLEANUP(fd_close) int socket = assert_ok(control_connect(NULL, test_deadline(), NULL));
        struct control_message join = raw_join_message("m", "b");
        int strays[] = {STDIN_FILENO, STDIN_FILENO, STDIN_FILENO};

        if (i % 5 == 0)
            raw_send(socket, &join);
        for (uint64_t j = 0; j < 3; j++)
            control_send_packet(socket, packet, make_mutant(3 * i + j * 7, packet), strays, i % 4);
    }

    wait_until(test_count_descriptors(daemon_pid()) <= before);
    assert_int_equal(member_pid("m", "a"), pid);
    ctl_json("call", "m", "a", "1");
}

static void an_oversized_message_is_refused(void **state) {
    uint8_t *packet = test_alloc(4 * CONTROL_PACKET_MAX);

    daemon_start(NULL);
    int socket = raw_connect(NULL);

    assert_ok(
        control_encode(&(struct control_message){CONTROL_REQUEST, .request = {"list"}}, packet));
    send_bytes(socket, packet, 4 * CONTROL_PACKET_MAX);
    assert_int_equal(raw_await(socket, CONTROL_FAILURE)->failure.error, -EBADMSG);
}

static void a_manifest_in_a_pipe_cannot_stall_the_daemon(void **state) {
    struct control_message request = {CONTROL_REQUEST, .request = {"create", .text = "/m"},
                                      .n_fds = 2};
    int ends[2];

    daemon_start(NULL);
    int socket = raw_connect(NULL);

    assert_syscall(pipe2(ends, O_CLOEXEC));
    request.fds[0] = request.fds[1] = ends[0];
    raw_send(socket, &request);
    assert_contains(raw_await(socket, CONTROL_FAILURE)->failure.text, "not a sealed memfd");
    close(ends[0]);
    close(ends[1]);
}

static void a_client_that_never_reads_is_dropped_and_holds_up_nobody(void **state) {
    struct control_message request = {CONTROL_REQUEST, .request = {"list"}};

    daemon_start(NULL);
    size_t before = test_count_descriptors(daemon_pid());
    int socket = raw_connect(NULL);

    for (int r = 0; r != -EPIPE;) {
        assert_ok(fd_wait(socket, POLLOUT, test_deadline()));
        r = control_send(socket, &request);
    }
    ctl_json("list");
    wait_until(test_count_descriptors(daemon_pid()) == before);
}

static int hoard_connections(void *unused) {
    int count = 0;
    int r;

    become_user(TEST_UID);
    while ((r = control_connect(NULL, test_deadline(), NULL)) >= 0)
        count++;
    printf("%d connections, then: %s\n", count, cluster_strerror(r));
    return pause();
}

static void a_stranger_gets_a_bounded_number_of_connections(void **state) {
    skip_unless_root("connect as other users");
    daemon_start(&(struct daemon_options){.files = 4096});
    cluster_create("name: m\nmembers: {a: {principal: {uid: %d}}}", TEST_OTHER_UID);
    shared_program("clusterctl");
    size_t before = test_count_descriptors(daemon_pid());

    char *line = child_wait_line(child_fork(hoard_connections, NULL), "then:");
    assert_contains(line, test_format("%d connections, then: ", USER_CONNECTIONS));
    assert_contains(line, "which is the limit; close some");
    assert_true(test_count_descriptors(daemon_pid()) <= before + 2 * USER_CONNECTIONS + 2);

    assert_status(ctl_as(TEST_OTHER_UID, "join", "m", "a", "--", "true"), 0);
    assert_string_equal(text_at(json_array_get(events_of_kind("denial"), 0), "operation"),
                        "connect");
}

static int ask_in_vain(void *unused) {
    struct control_message request = {CONTROL_REQUEST, .request = {"list"}};
    int count = 0;

    become_user(TEST_UID);
    for (int socket; (socket = control_connect(NULL, test_deadline(), NULL)) >= 0; count++) {
        struct control_message answer;

        /* The second request finds the connection closed. */
        raw_send(socket, &request);
        raw_send(socket, &request);
        assert_error(control_await(socket, CONTROL_RESULT, test_deadline(), &answer), -EACCES);
        assert_error(control_await(socket, CONTROL_RESULT, test_deadline(), &answer), -ECONNRESET);
        close(socket);
    }
    printf("%d tries, then: %s\n", count, cluster_strerror(-EDQUOT));
    return 0;
}

static void a_stranger_gets_a_bounded_number_of_tries(void **state) {
    skip_unless_root("connect as another user");
    daemon_start(NULL);
    shared_program("clusterctl");

    char *report = assert_status(child_wait(child_fork(ask_in_vain, NULL)), 0).out;
    assert_contains(report, test_format("%d tries, then: ", FUTILE_CONNECTIONS));
    assert_contains(report, "refused too often");
    ctl_json("list");
}

static int send_a_descriptor(void *unused) {
    struct control_message request = {CONTROL_REQUEST, .request = {"list"}, .n_fds = 1};

    become_user(TEST_UID);
    return -control_send(raw_connect(NULL), &request);
}

static void a_stranger_cannot_send_descriptors(void **state) {
    const int so_passrights = 83;
    CLEANUP(fd_close) int probe = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);

    skip_unless_root("connect as another user");
    if (setsockopt(probe, SOL_SOCKET, so_passrights, &(int){0}, sizeof(int)) < 0)
        test_skip("skipped: refusing descriptors takes Linux 6.16");

    daemon_start(NULL);
    shared_program("clusterctl");
    assert_status(child_wait(child_fork(send_a_descriptor, NULL)), EPERM);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_client_of_another_version_is_refused_naming_both),
        TEST(a_daemon_of_another_version_is_refused_naming_both),
        TEST(only_a_standby_waits_beyond_its_timeout),
        TEST(spoilt_messages_cost_only_their_own_connection),
        TEST(an_oversized_message_is_refused),
        TEST(a_manifest_in_a_pipe_cannot_stall_the_daemon),
        TEST(a_client_that_never_reads_is_dropped_and_holds_up_nobody),
        TEST(a_stranger_gets_a_bounded_number_of_connections),
        TEST(a_stranger_gets_a_bounded_number_of_tries),
        TEST(a_stranger_cannot_send_descriptors),
    };

    return sodium_init() < 0 ? 1 : RUN_TESTS(tests);
}
