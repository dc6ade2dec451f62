/* A member takes routes that arrive or vanish after it has joined. The test plays the daemon. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cluster/cluster.h>

#include "control/client.h"
#include "control/enclosure.h"
#include "segment/status.h"
#include "support/test.h"

static int daemon_end;

static void send_route(const char *role, uint32_t index, bool withdrawn) {
    struct control_message message = {.type = CONTROL_ROUTE,
                                      .route = {.route = index, .withdrawn = withdrawn}};

    assert_ok(control_set_name(message.route.role, role, "role"));
    assert_ok(control_send(daemon_end, &message));
}

static cluster_member *join_with_a_route_to(cluster_loop *loop, const char *role) {
    const uint64_t words[] = {status_word(1, STATUS_OPEN)};
    char value[CONTROL_SOCKET_VALUE_SIZE];
    cluster_member *member;
    int pair[2];

    assert_syscall(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, pair));
    daemon_end = pair[0];
    assert_ok(control_describe_socket(pair[1], pair[1], value));
    assert_syscall(setenv(CONTROL_SOCKET_VARIABLE, value, 1));

    int page = assert_ok(enclosure_from_bytes(words, sizeof(words)));
    char *path = test_format("/proc/self/fd/%d", page);
    int reader = assert_syscall(open(path, O_RDONLY | O_CLOEXEC));
    assert_ok(control_send(daemon_end, &(struct control_message){
                                           .type = CONTROL_WELCOME,
                                           .welcome = {.generation = 1, .n_routes = 1},
                                           .fds = {reader},
                                           .n_fds = 1,
                                       }));
    close(reader);
    close(page);
    send_route(role, 0, false);
    assert_ok(cluster_member_join(loop, NULL, &member));
    return member;
}

static void a_route_is_known_by_its_role_whenever_it_comes(void **state) {
    cluster_peer *old, *same, *new;
    cluster_loop *loop;

    assert_ok(cluster_loop_new(&loop));
    cluster_member *member = join_with_a_route_to(loop, "old");
    assert_ok(cluster_member_peer(member, "old", &old));

    send_route("old", 1, false);
    send_route("new", 0, false);
    wait_until((cluster_loop_dispatch(loop), cluster_member_peer(member, "new", &new) == 0));
    assert_ok(cluster_member_peer(member, "old", &same));
    assert_ptr_equal(same, old);
    cluster_peer_unref(same);
    assert_error(cluster_member_peer_at(member, 2, &same), -ENOENT);

    send_route("old", 1, true);
    wait_until((cluster_loop_dispatch(loop), cluster_peer_status(old) == -ESHUTDOWN));
    assert_error(cluster_member_peer(member, "old", &same), -ENOENT);
    assert_error(cluster_peer_status(new), -ENOTCONN);

    cluster_peer_unref(old);
    cluster_peer_unref(new);
    cluster_member_free(member);
    cluster_loop_free(loop);
    close(daemon_end);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_route_is_known_by_its_role_whenever_it_comes),
    };

    return RUN_TESTS(tests);
}
