/* Spawned guests: how they start, how they end, and what they leave behind. */
#include <poll.h>
#include <stdio.h>
#include <sys/pidfd.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "hub_fixture.h"

#define PASS_RIGHTS 83 /* SO_PASSRIGHTS */

static int kill_guest(cluster_peer *peer, int how) {
    return call_simply(peer, GUEST_DIE, &how, sizeof(how));
}

/* A process that has ended and that nobody has reaped counts as gone. */
static bool is_gone(pid_t pid) {
    char line[512] = "";
    FILE *file = fopen(test_format("/proc/%d/stat", (int)pid), "re");

    if (!file)
        return true;

    bool gone = !fgets(line, sizeof(line), file) || strstr(line, ") Z ");
    fclose(file);
    return gone;
}

static void a_crash_fails_calls_in_flight_and_says_why(void **state) {
    struct host *host = host_start(NULL);
    cluster_peer *peer = host_spawn(host, SPAWN_OPTIONS(.name = "blur"));
    cluster_call *held = call_start(peer, GUEST_HOLD, NULL, 0);

    assert_error(kill_guest(peer, SIGKILL), -ECONNRESET);
    assert_string_equal(cluster_strerror(-ECONNRESET),
                        "disconnected from blur: it was killed by signal 9 (Killed)");
    assert_error(cluster_call_wait(held, 0), -ECONNRESET);
    assert_error(call_simply(peer, GUEST_ECHO, NULL, 0), -ECONNRESET);
    assert_int_equal(host->connected, 1);
    assert_int_equal(host->disconnected, 1);
}

static void a_planned_exit_is_no_crash(void **state) {
    struct host *host = host_start(NULL);

    assert_error(kill_guest(host_spawn(host, NULL), 0), -ESHUTDOWN);
    assert_error(kill_guest(host_spawn(host, NULL), -3), -ECONNRESET);
    assert_contains(cluster_strerror(-ECONNRESET), "exited with status 3");
}

static void a_guest_says_goodbye_with_its_reason(void **state) {
    cluster_peer *peer = guest_start(NULL);
    const char *reason = "call.me later, \033[31m and at length: the disk is full";

    assert_ok(call_simply(peer, GUEST_LEAVE, reason, strlen(reason)));
    run_until(cluster_peer_loop(peer), cluster_peer_pid(peer) == 0);
    assert_error(cluster_peer_status(peer), -ESHUTDOWN);
    assert_string_equal(cluster_peer_reason(peer),
                        "call.me later, ?[31m and at length: the disk is full");
}

static void freeing_the_host_ends_its_guests_in_order(void **state) {
    size_t descriptors = test_count_descriptors(0);
    struct host *host = host_start(NULL);
    cluster_peer *peer = host_spawn(host, NULL);

    call_start(peer, GUEST_HOLD, NULL, 0);
    assert_echoes(peer, 8);
    host_spawn(host, NULL);
    host_stop(host);

    assert_contains(guest_output(), "cancelled\n");
    assert_contains(strstr(guest_output(), "ended: in order\n") + 1, "ended: in order\n");
    assert_error(call_simply(peer, GUEST_ECHO, NULL, 0), -ESHUTDOWN);
    assert_int_equal(waitpid(-1, NULL, WNOHANG), -1);
    assert_int_equal(test_count_descriptors(0), descriptors);
    assert_int_equal(test_count_mappings(0, "memfd:libcluster"), 0);
}

static void a_guest_that_ignores_the_goodbye_is_killed(void **state) {
    struct host *host = host_start(NULL);
    cluster_peer *peer = host_spawn(host, SPAWN_OPTIONS(.stop_timeout_ns = 10 * CLUSTER_MSEC));

    assert_ok(call_simply(peer, GUEST_FREEZE, NULL, 0));
    pid_t pid = cluster_peer_pid(peer);
    cluster_peer_close(peer, NULL);
    run_until(host->loop, kill(pid, 0) < 0);
}

static void a_program_that_never_attaches_is_reported(void **state) {
    struct host *host = host_start(NULL);
    cluster_peer *peer;

    assert_error(cluster_hub_spawn(host->hub, ARGV("/no/such/plugin"), NULL, &peer), -ENOENT);
    assert_contains(cluster_strerror(-ENOENT), "cannot start /no/such/plugin");

    assert_ok(cluster_hub_spawn(host->hub, ARGV("true"), NULL, &peer));
    assert_error(cluster_peer_wait(peer, TEST_TIMEOUT_NS), -ECONNRESET);
    assert_contains(cluster_peer_reason(peer), "status 0 before it attached");
    cluster_peer_unref(peer);
}

static void a_plugin_with_a_bad_ticket_says_what_is_wrong(void **state) {
    char *guest = test_program("test-guest");
    char *missing = test_format("--hub-path=%s", test_path("missing"));

    assert_contains(assert_status(test_run(ARGV(guest, missing)), 1).out,
                    "that its host is running");
    assert_contains(assert_status(test_run(ARGV(guest, "--peer-id=1")), 1).out, "lacks --hub-path");
    assert_contains(assert_status(test_run(ARGV(guest, missing, "--peer-id=256")), 1).out,
                    "not from 1 to 255");
    assert_contains(
        assert_status(test_run(ARGV(guest, missing, "--peer-id=1", "--doorbell-fd=99")), 1).out,
        "not an open socket");
}

static void options_that_are_wrong_are_refused_by_name(void **state) {
    struct host *host = host_start(NULL);
    const struct {
        const cluster_hub_options *options;
        const char *text;
    } cases[] = {
        {HUB_OPTIONS(.ring_size = 100), "power of two"},
        {HUB_OPTIONS(.slot_size = 100), "multiple of 8"},
        {HUB_OPTIONS(.max_payload = UINT32_MAX), "max_payload"},
        {HUB_OPTIONS(.max_guests = 2), "set path"},
        {HUB_OPTIONS(.heartbeat_ns = 1), "10 ms"},
        {HUB_OPTIONS(.path = test_path("hub"), .max_guests = 256), "from 1 to 255"},
        {HUB_OPTIONS(.path = test_path("hub"), .max_guests = 9, .slots = 8), "share"},
        {&(cluster_hub_options){0}, "sizeof"},
    };
    struct {
        cluster_hub_options known;
        uint64_t future;
    } newer = {{sizeof(newer)}, 1};
    cluster_hub *hub;

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_error(cluster_hub_new(host->loop, cases[i].options, &hub), -EINVAL);
        assert_contains(cluster_strerror(-EINVAL), cases[i].text);
    }
    assert_error(cluster_hub_new(host->loop, &newer.known, &hub), -EOPNOTSUPP);
}

static void a_death_is_seen_while_a_child_holds_the_doorbell(void **state) {
    cluster_peer *peer = guest_start(NULL);
    cluster_call *call = call_start(peer, GUEST_FORK, NULL, 0);
    pid_t holder;

    assert_ok(cluster_call_wait(call, TEST_TIMEOUT_NS));
    memcpy(&holder, cluster_call_result(call, NULL), sizeof(holder));
    int r = kill_guest(peer, SIGKILL);
    kill(holder, SIGKILL);
    assert_error(r, -ECONNRESET);
}

static size_t count_links(pid_t pid, const char *part) {
    size_t count = 0;

    for (int fd = 3; fd < 100; fd++) {
        char target[256] = "";

        count += readlink(test_format("/proc/%d/fd/%d", (int)pid, fd), target, 255) > 0 &&
                 strstr(target, part);
    }
    return count;
}

static void a_guest_gets_nothing_of_its_siblings(void **state) {
    struct host *host = host_start(NULL);
    cluster_peer *first = host_spawn(host, SPAWN_OPTIONS(.name = "first"));
    cluster_peer *second = host_spawn(host, SPAWN_OPTIONS(.name = "second"));

    assert_echoes(first, 8);
    assert_echoes(second, 8);
    assert_int_equal(count_links(cluster_peer_pid(second), "socket:"),
                     count_links(cluster_peer_pid(first), "socket:"));
    assert_int_equal(count_links(cluster_peer_pid(second), "memfd:"), 0);
    assert_int_equal(test_count_mappings(cluster_peer_pid(second), "libcluster:first"), 0);
    assert_int_not_equal(test_count_mappings(cluster_peer_pid(second), "libcluster:second"), 0);
}

static void close_fd(const int *fd) {
    close(*fd);
}

static int send_descriptor(int socket) {
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof(int))];
    } control = {.header = {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS}};
    struct msghdr message = {.msg_iov = &(struct iovec){"x", 1},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof(control)};

    return sendmsg(socket, &message, MSG_NOSIGNAL) < 0 ? -errno : 0;
}

/* Closing one could hold the host up for as long as the guest likes. */
static void a_doorbell_takes_no_descriptors(void **state) {
    cluster_peer *peer = guest_start(NULL);
    char *arguments = test_format("/proc/%d/cmdline", (int)cluster_peer_pid(peer));
    size_t size;

    arguments = test_read_file(arguments, &size);
    char *number = strchr(memmem(arguments, size, "--doorbell-fd", 13), '=') + 1;
    CLEANUP(close_fd) int guest = assert_syscall(pidfd_open(cluster_peer_pid(peer), 0));
    CLEANUP(close_fd) int doorbell = pidfd_getfd(guest, (int)strtol(number, NULL, 10), 0);

    if (doorbell < 0 || setsockopt(doorbell, SOL_SOCKET, PASS_RIGHTS, &(int){0}, sizeof(int)) < 0)
        test_skip("this takes Linux 6.16, and the right to trace a child");
    assert_error(send_descriptor(doorbell), -EPERM);
}

/* Prints its guest's pid, once the guest can no longer help by exiting on its own. */
static int doomed_host(void *flags) {
    cluster_peer *peer = host_spawn(host_start(NULL), SPAWN_OPTIONS(.flags = *(uint64_t *)flags));

    assert_ok(call_simply(peer, *(uint64_t *)flags ? GUEST_ECHO : GUEST_FREEZE, NULL, 0));
    dprintf(STDOUT_FILENO, "guest %d\n", (int)cluster_peer_pid(peer));
    return pause();
}

static pid_t orphan_a_guest(uint64_t flags) {
    test_folder();
    struct child *host = child_fork(doomed_host, &flags);
    pid_t guest = (pid_t)strtol(child_wait_line(host, "guest ") + 6, NULL, 10);

    child_signal(host, SIGKILL);
    return guest;
}

static void a_guest_does_not_outlive_its_host(void **state) {
    pid_t guest = orphan_a_guest(0);

    wait_until(is_gone(guest));
    assert_string_equal(guest_output(), "");
}

static void a_guest_that_may_outlive_its_host_notices_the_death(void **state) {
    orphan_a_guest(CLUSTER_SPAWN_OUTLIVE_HOST);
    wait_until(strstr(guest_output(), "ended: disconnected from host: it died"));
}

struct family {
    struct host *host;
    cluster_peer *peer;
    cluster_call *result;
};

static int use_parents_peer(void *argument) {
    struct family *family = argument;

    assert_error(call_simply(family->peer, GUEST_ECHO, NULL, 0), -ECHILD);
    assert_error(cluster_loop_dispatch(family->host->loop), -ECHILD);
    cluster_call_free(family->result);
    host_stop(family->host);
    return 0;
}

static void a_forked_child_fails_cleanly_and_harms_nothing(void **state) {
    struct family family = {host_start(HUB_OPTIONS(.path = test_path("hub")))};

    family.peer = host_spawn(family.host, NULL);
    assert_ok(cluster_peer_call(family.peer, GUEST_ECHO, pattern_new(MIB, 0), MIB, TEST_TIMEOUT_NS,
                                &family.result));
    cluster_call *held = call_start(family.peer, GUEST_HOLD, "x", 1);
    assert_status(child_wait(child_fork(use_parents_peer, &family)), 0);

    cluster_call_free(family.result);
    assert_ok(call_simply(family.peer, GUEST_RELEASE, NULL, 0));
    assert_ok(cluster_call_wait(held, TEST_TIMEOUT_NS));
    assert_true(test_exists(test_path("hub")) && test_exists(test_path("hub.sock")));
    assert_error(kill_guest(family.peer, SIGKILL), -ECONNRESET);
}

static void a_silent_guest_is_evicted_and_learns_of_it(void **state) {
    struct host *host =
        host_start(HUB_OPTIONS(.path = test_path("hub"), .heartbeat_ns = 250 * CLUSTER_MSEC));
    cluster_peer *healthy = host_spawn(host, NULL);
    cluster_peer *peer = host_spawn(host, SPAWN_OPTIONS(.flags = CLUSTER_SPAWN_OUTLIVE_HOST));

    assert_echoes(healthy, 8);
    assert_ok(call_simply(peer, GUEST_FREEZE, NULL, 0));
    pid_t pid = cluster_peer_pid(peer);
    int r = call_simply(peer, GUEST_ECHO, NULL, 0);
    cluster_peer *successor = host_spawn(host, NULL);
    kill(pid, SIGCONT);

    assert_error(r, -ECONNRESET);
    assert_contains(cluster_peer_reason(peer), "shm.crash.heartbeat");
    run_until(host->loop, strstr(guest_output(), "gave this process up for dead"));
    assert_echoes(successor, 100);
    assert_echoes(healthy, 100);
}

static void poll_and_dispatch(cluster_loop *loop) {
    struct pollfd watched = {.fd = assert_ok(cluster_loop_fd(loop)), .events = POLLIN};

    assert_int_equal(poll(&watched, 1, TEST_TIMEOUT_NS / CLUSTER_MSEC), 1);
    assert_ok(cluster_loop_dispatch(loop));
}

static int poll_for_end(cluster_loop *loop, cluster_call *call) {
    int r;

    while ((r = cluster_call_wait(call, 0)) == -EAGAIN)
        poll_and_dispatch(loop);
    return r;
}

static void one_descriptor_tells_of_replies_deadlines_and_deaths(void **state) {
    struct host *host = host_start(NULL);
    cluster_peer *peer = host_spawn(host, NULL);

    while (host->connected == 0)
        poll_and_dispatch(host->loop);

    /* A blocking call in between must leave the descriptor in working order. */
    for (size_t i = 0; i < 200; i++) {
        assert_ok(poll_for_end(host->loop, call_start(peer, GUEST_ECHO, &i, sizeof(i))));
        if (i % 3 == 0)
            assert_echoes(peer, i);
    }

    cluster_call *call = call_start(peer, GUEST_HOLD, NULL, 0);
    assert_ok(cluster_call_set_deadline(call, 5 * CLUSTER_MSEC));
    assert_error(poll_for_end(host->loop, call), -ETIME);

    call = call_start(peer, GUEST_DIE, &(int){SIGKILL}, sizeof(int));
    assert_error(poll_for_end(host->loop, call), -ECONNRESET);
}

static void a_burst_for_a_paused_reader_drains_by_itself(void **state) {
    cluster_peer *peer = guest_start(HUB_OPTIONS(.ring_size = 1024));
    cluster_call *last = NULL;

    assert_ok(call_simply(peer, GUEST_FREEZE, NULL, 0));
    for (size_t i = 0; i < 1000; i++)
        last = call_start(peer, GUEST_ECHO, &i, sizeof(i));
    wait_until(kill(cluster_peer_pid(peer), SIGCONT) == 0 &&
               cluster_call_wait(last, CLUSTER_MSEC) == 0);
}

static int spawn_without_descriptors(void *unused) {
    struct host *host = host_start(NULL);
    cluster_peer *peer = host_spawn(host, NULL);
    char *guest = test_program("test-guest");
    size_t before = test_count_descriptors(0);
    struct rlimit usual;
    int r = -EMFILE;

    /* One more each time, so that each step of a spawn gets its turn to fail. */
    getrlimit(RLIMIT_NOFILE, &usual);
    for (rlim_t limit = before; r == -EMFILE; limit++) {
        assert_int_equal(test_count_descriptors(0), before);
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit, usual.rlim_max});
        r = cluster_hub_spawn(host->hub, ARGV(guest), NULL, NULL);
        setrlimit(RLIMIT_NOFILE, &usual);
        if (r == -EMFILE)
            assert_contains(cluster_strerror(r), "ulimit -n");
    }

    assert_echoes(peer, 8);
    host_stop(host);
    return -r;
}

static void running_out_of_descriptors_refuses_only_the_newcomer(void **state) {
    test_folder();
    assert_status(child_wait(child_fork(spawn_without_descriptors, NULL)), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_crash_fails_calls_in_flight_and_says_why),
        TEST(a_planned_exit_is_no_crash),
        TEST(a_guest_says_goodbye_with_its_reason),
        TEST(freeing_the_host_ends_its_guests_in_order),
        TEST(a_guest_that_ignores_the_goodbye_is_killed),
        TEST(a_program_that_never_attaches_is_reported),
        TEST(a_plugin_with_a_bad_ticket_says_what_is_wrong),
        TEST(options_that_are_wrong_are_refused_by_name),
        TEST(a_death_is_seen_while_a_child_holds_the_doorbell),
        TEST(a_guest_gets_nothing_of_its_siblings),
        TEST(a_doorbell_takes_no_descriptors),
        TEST(a_guest_does_not_outlive_its_host),
        TEST(a_guest_that_may_outlive_its_host_notices_the_death),
        TEST(a_forked_child_fails_cleanly_and_harms_nothing),
        TEST(a_silent_guest_is_evicted_and_learns_of_it),
        TEST(one_descriptor_tells_of_replies_deadlines_and_deaths),
        TEST(a_burst_for_a_paused_reader_drains_by_itself),
        TEST(running_out_of_descriptors_refuses_only_the_newcomer),
    };

    return RUN_TESTS(tests);
}
