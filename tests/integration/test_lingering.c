/* Channels that stay unsealed count against whoever keeps them so, and starve nobody else. */
#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "raw_member.h"

#define LINGERING_MAX  64
#define OPENED_MAX     256
#define UNDECLARED_MAX 1000

static void hang_up(const struct raw_member *member) {
    assert_syscall(shutdown(member->socket, SHUT_WR));
    raw_await_hangup(member->socket);
}

static void unmap(void *view) {
    munmap(view, 4096);
}

static int try_to_join(const char *role) {
    CLEANUP(control_message_deinit) struct control_message answer = {0};
    struct control_message join = raw_join_message("m", role);
    int socket = raw_connect(NULL);

    raw_send(socket, &join);
    return control_await(socket, CONTROL_RESULT, test_deadline(), &answer);
}

static void a_slow_host_does_not_keep_its_guest_from_joining_again(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\n" PATIENT "members: {host: {%1$s}, guest: {%1$s}}\n"
                   "channels: [{host: host, guest: guest, max_payload: 4KiB}]",
                   OURSELVES);
    struct raw_member host = raw_join("m", "host");

    for (int i = 0; i < LINGERING_MAX + 8; i++) {
        struct raw_member guest = raw_join("m", "guest");

        raw_await(host.socket, CONTROL_CHANNEL);
        raw_await(guest.socket, CONTROL_CHANNEL);
        hang_up(&guest);
    }
    assert_ok(try_to_join("guest"));
}

static void a_role_whose_former_members_keep_their_mappings_is_refused(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\n" PATIENT "members:\n"
                 "  host: {exec: [%1$s]}\n"
                 "  guest: {%2$s, required: false}\n"
                 "  other: {%2$s, required: false}\n"
                 "channels: [{host: host, guest: guest, max_payload: 4KiB},\n"
                 "           {host: host, guest: other, max_payload: 4KiB}]",
                 test_program("puppet"), OURSELVES);
    size_t limit = 1 + LINGERING_MAX;
    void *view = NULL;

    for (size_t i = 0; i < limit; i++) {
        struct raw_member guest = raw_join("m", "guest");
        int segment = raw_await(guest.socket, CONTROL_CHANNEL)->fds[0];

        view = mmap(NULL, 4096, PROT_WRITE, MAP_SHARED, segment, 0);
        assert_true(view != MAP_FAILED);
        test_defer(unmap, view);
        hang_up(&guest);
    }

    /* The last of them counts only once the host has let go and the seal has been refused. */
    wait_until(strstr(ctl("join", "m", "guest", "--", "true").err, "have not let go"));
    assert_error(try_to_join("guest"), -ENOSPC);
    assert_contains(cluster_strerror(-ENOSPC), "have not let go of 65 closed channels");
    raw_await(raw_join("m", "other").socket, CONTROL_CHANNEL);

    assert_true(mmap(view, 4096, PROT_NONE, MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) ==
                view);
    wait_until(ctl("join", "m", "guest", "--", "true").status == 0);
}

static int open_another(const struct raw_member *member, uint64_t other) {
    CLEANUP(control_message_deinit) struct control_message answer = {0};

    raw_send(member->socket,
             &(struct control_message){.type = CONTROL_OPEN, .serial = 1, .id = other});
    return control_await(member->socket, CONTROL_CHANNEL, test_deadline(), &answer);
}

static void channels_opened_at_run_time_leave_room_for_the_declared_ones(void **state) {
    struct rlimit files;
    int opened = 0;

    assert_syscall(getrlimit(RLIMIT_NOFILE, &files));
    if (files.rlim_max < 4096)
        test_skip("skipped: it takes a hard limit of 4096 open files");

    daemon_start(NULL);
    cluster_create("name: m\n" PATIENT "members: {host: {%1$s}, guest: {%1$s, instances: 5}}\n"
                   "channels: [{host: host, guest: guest, max_payload: 4KiB}]",
                   OURSELVES);
    struct raw_member host = raw_join("m", "host");

    for (int i = 0; i < 4; i++) {
        struct raw_member guest = raw_join("m", "guest");

        raw_await(guest.socket, CONTROL_CHANNEL);
        for (int j = 0; j < OPENED_MAX && open_another(&guest, host.welcome.member) >= 0; j++)
            opened++;
    }
    assert_int_equal(opened, UNDECLARED_MAX);
    assert_contains(cluster_strerror(-ENOSPC), "1000 channels that were opened at run time");
    raw_await(raw_join("m", "guest").socket, CONTROL_CHANNEL);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_slow_host_does_not_keep_its_guest_from_joining_again),
        TEST(a_role_whose_former_members_keep_their_mappings_is_refused),
        TEST(channels_opened_at_run_time_leave_room_for_the_declared_ones),
    };

    return RUN_TESTS(tests);
}
