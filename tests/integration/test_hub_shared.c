/* Libcluster guests on a shared file. */
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "hub_fixture.h"
#include "segment/layout.h"

static struct host *shared_host(uint32_t max_guests) {
    return host_start(HUB_OPTIONS(.path = test_path("hub"), .max_guests = max_guests));
}

static struct child *walk_in(void) {
    return child_start(
        ARGV(test_program("test-guest"), test_format("--hub-path=%s", test_path("hub"))));
}

static void a_guest_walks_in_and_leaves_with_the_host(void **state) {
    struct host *host = shared_host(0);
    struct child *guest = walk_in();

    run_until(host->loop, host->connected == 1);
    assert_string_equal(cluster_peer_name(host->latest), "guest-1");
    assert_int_equal(cluster_peer_pid(host->latest), child_pid(guest));
    assert_echoes(host->latest, MIB);

    host_stop(host);
    assert_status(child_wait(guest), 0);
    assert_false(test_exists(test_path("hub")) || test_exists(test_path("hub.sock")));
}

static void a_path_longer_than_a_socket_address_works(void **state) {
    char *folder = test_path(memset(test_alloc(201), 'd', 200));
    char *path = test_format("%s/hub", folder);

    assert_syscall(mkdir(folder, 0700));
    struct host *host = host_start(HUB_OPTIONS(.path = path));
    child_start(ARGV(test_program("test-guest"), test_format("--hub-path=%s", path)));
    run_until(host->loop, host->connected == 1);
    assert_echoes(host->latest, MIB);
}

static void a_full_hub_turns_guests_away(void **state) {
    struct host *host = shared_host(1);
    cluster_peer *peer = host_spawn(host, NULL);
    struct child *guest = walk_in();

    assert_error(cluster_hub_spawn(host->hub, ARGV("true"), NULL, NULL), -EUSERS);
    run_until(host->loop, child_has_exited(guest));
    assert_contains(assert_status(child_wait(guest), 1).out, "raise the host's max_guests");
    assert_echoes(peer, 8);
}

static void a_hub_holds_255_guests(void **state) {
    cluster_peer *peers[255];

    struct host *host = shared_host(ARRAY_SIZE(peers));
    for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
        peers[i] = host_spawn(host, NULL);
    for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
        assert_echoes(peers[i], 10 * i);
    assert_error(cluster_hub_spawn(host->hub, ARGV("true"), NULL, NULL), -EUSERS);
}

/* Returns how many loans of a size can be had at once. */
static size_t count_loans(cluster_peer *peer, size_t size) {
    cluster_call *calls[1000];
    size_t count = 0;
    void *loan;

    do
        assert_ok(cluster_call_new(peer, GUEST_ECHO, &calls[count]));
    while (cluster_call_loan(calls[count++], size, 0, &loan) == 0);

    for (size_t i = 0; i < count; i++)
        cluster_call_free(calls[i]);
    return count - 1;
}

static void capacity_is_whole_after_many_crashes(void **state) {
    struct host *host = shared_host(2);
    uint32_t size = 100000;
    size_t fresh = 0;

    for (size_t i = 0; i < 21; i++) {
        cluster_peer *peer = host_spawn(host, NULL);

        assert_ok(cluster_peer_wait(peer, TEST_TIMEOUT_NS));
        size_t capacity = count_loans(peer, 100) + count_loans(peer, size);
        fresh = fresh ?: capacity;
        assert_int_equal(capacity, fresh);

        /* It dies with slots of both pools queued to it, and its own in flight. */
        cluster_call *stream = call_start(peer, GUEST_FLOOD, &(struct guest_stream){0, size, 30},
                                          sizeof(struct guest_stream));
        for (size_t n = 0; n < i; n++)
            call_start(peer, GUEST_HOLD, pattern_new(size, 0), n % 2 ? size : 100);
        assert_syscall(kill(cluster_peer_pid(peer), SIGKILL));
        cluster_call_wait(stream, TEST_TIMEOUT_NS);
        run_until(host->loop, host->disconnected == i + 1);
    }
}

static void a_stalled_guest_holds_only_its_own_slots(void **state) {
    struct host *host = shared_host(2);
    cluster_peer *stalled = host_spawn(host, SPAWN_OPTIONS(.stop_timeout_ns = 1));
    cluster_peer *other = host_spawn(host, NULL);
    const size_t sizes[] = {16 * MIB, 100};

    assert_echoes(other, 8);
    assert_ok(call_simply(stalled, GUEST_FREEZE, NULL, 0));
    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        void *loan;

        while (cluster_call_loan(call_new(stalled, GUEST_ECHO), sizes[i], 0, &loan) == 0)
            continue;
        assert_echoes(other, sizes[i]);
    }
}

static void respawn(cluster_peer *peer, cluster_peer_event event, void *argument) {
    struct host *host = argument;

    if (event == CLUSTER_PEER_DISCONNECTED && !host->latest)
        host->latest = cluster_peer_ref(host_spawn(host, NULL));
}

static void the_death_callback_can_start_a_replacement(void **state) {
    struct host *host = shared_host(1);

    cluster_loop_on_peer(host->loop, respawn, host);
    assert_error(call_simply(host_spawn(host, NULL), GUEST_DIE, &(int){SIGKILL}, sizeof(int)),
                 -ECONNRESET);
    assert_echoes(host->latest, 8);
}

static void an_entry_waits_for_a_borrowed_payload(void **state) {
    struct host *host = shared_host(1);
    cluster_peer *peer = host_spawn(host, NULL);
    uint32_t size = MIB;
    cluster_call *call;

    assert_ok(cluster_peer_call(peer, GUEST_FILL, &size, sizeof(size), TEST_TIMEOUT_NS, &call));
    assert_error(call_simply(peer, GUEST_DIE, &(int){SIGKILL}, sizeof(int)), -ECONNRESET);
    assert_error(cluster_hub_spawn(host->hub, ARGV("true"), NULL, NULL), -EUSERS);
    assert_result(call, pattern_new(size, size), size);

    cluster_call_free(call);
    assert_echoes(host_spawn(host, NULL), size);
}

static int serve_until_killed(void *unused) {
    struct host *host = shared_host(0);

    dprintf(STDOUT_FILENO, "serving\n");
    run_until(host->loop, host->connected == 1);
    assert_echoes(host->latest, 8);
    return raise(SIGKILL);
}

static void a_dead_hosts_guests_notice_and_its_file_is_replaced(void **state) {
    test_folder();
    struct child *first = child_fork(serve_until_killed, NULL);
    struct host *second = host_start(NULL);
    cluster_hub *hub;

    child_wait_line(first, "serving");
    assert_error(cluster_hub_new(second->loop, HUB_OPTIONS(.path = test_path("hub")), &hub),
                 -EADDRINUSE);

    assert_contains(assert_status(child_wait(walk_in()), 1).out, "host: it died");
    child_wait(first);
    assert_contains(assert_status(child_wait(walk_in()), 1).out, "is stale");

    struct host *third = shared_host(0);
    walk_in();
    run_until(third->loop, third->connected == 1);
}

static void a_file_that_is_no_hub_is_left_alone(void **state) {
    struct host *host = host_start(NULL);
    cluster_hub *hub;

    test_write_text(test_path("hub"), "my thesis");
    assert_error(cluster_hub_new(host->loop, HUB_OPTIONS(.path = test_path("hub")), &hub), -EEXIST);
    assert_string_equal(test_read_file(test_path("hub"), NULL), "my thesis");

    /* A disk image starts with zeros, as does a hub that was never finished. */
    char *image = test_alloc(MIB);
    image[MIB - 1] = 1;
    test_write_file(test_path("hub"), image, MIB);
    assert_error(cluster_hub_new(host->loop, HUB_OPTIONS(.path = test_path("hub")), &hub), -EEXIST);
    test_write_file(test_path("hub"), image, MIB - 1);
    shared_host(0);
}

static int fill_a_small_filesystem(void *unused) {
    struct host *host = host_start(NULL);
    char *path = test_path("small/hub");
    cluster_hub *hub;

    assert_syscall(mkdir(test_path("small"), 0700));
    if (unshare(CLONE_NEWNS) < 0)
        return 77;
    assert_syscall(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
    assert_syscall(mount("tmpfs", test_path("small"), "tmpfs", 0, "size=2m"));

    assert_error(cluster_hub_new(host->loop, HUB_OPTIONS(.path = path), &hub), -ENOSPC);
    assert_contains(cluster_strerror(-ENOSPC), "make room");
    assert_false(test_exists(path));
    host_stop(host);

    host = host_start(HUB_OPTIONS(.path = path, .max_guests = 1));
    cluster_peer *peer = host_spawn(host, NULL);
    assert_error(call_simply(peer, GUEST_ECHO, pattern_new(3 * MIB, 0), 3 * MIB), -ENOSPC);
    assert_error(call_simply(peer, GUEST_FILL, &(uint32_t){3 * MIB}, 4), -EREMOTEIO);
    assert_echoes(peer, 1000);
    host_stop(host);
    return 0;
}

static void a_full_filesystem_is_an_error_and_never_sigbus(void **state) {
    test_folder();
    struct outcome outcome = child_wait(child_fork(fill_a_small_filesystem, NULL));

    if (outcome.status == 77)
        test_skip("a small filesystem of its own needs root");
    assert_status(outcome, 0);
}

static void an_entry_waits_for_what_its_guest_borrows(void **state) {
    struct host *host = shared_host(1);
    cluster_peer *peer = guest_walk_in(host);
    cluster_loop *loop = cluster_peer_loop(peer);
    uint32_t size = 100000;
    cluster_call *call = call_start(peer, GUEST_FILL, &size, sizeof(size));

    run_until(host->loop, cluster_call_wait(call, CLUSTER_MSEC) == 0);
    cluster_peer_close(peer, NULL);
    assert_ok(cluster_loop_dispatch(loop));
    run_until(host->loop, host->disconnected == 1);
    assert_error(cluster_hub_spawn(host->hub, ARGV("true"), NULL, NULL), -EUSERS);
    assert_result(call, pattern_new(size, size), size);

    assert_ok(cluster_call_copy_result(call));
    run_until(host->loop, cluster_hub_spawn(host->hub, ARGV("true"), NULL, NULL) == 0);
}

static struct wire_entry *first_entry;

static void unmap_hub(void *base) {
    munmap(base, MIB);
}

static uint8_t *map_hub(void) {
    int fd = assert_syscall(open(test_path("hub"), O_RDWR | O_CLOEXEC));
    uint8_t *base = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    close(fd);
    assert_true(base != MAP_FAILED);
    test_defer(unmap_hub, base);
    first_entry = (struct wire_entry *)(base + sizeof(struct wire_header));
    return base;
}

/* As a host does that has given the guest up, and has seated others since. */
static void evict(void) {
    first_entry->epoch += 2;
}

static int lose_the_entry(cluster_request *request, void *argument) {
    evict();
    *(cluster_request **)argument = request;
    return cluster_request_defer(request, NULL, NULL);
}

static int count_request(cluster_request *request, void *argument) {
    ++*(unsigned *)argument;
    return 0;
}

static void a_guest_evicted_during_a_handler_reads_no_further(void **state) {
    struct host *host = shared_host(1);
    cluster_loop *loop = cluster_peer_loop(guest_walk_in(host));
    cluster_request *slow = NULL;
    unsigned served = 0;

    map_hub();
    assert_ok(cluster_loop_add_method(loop, GUEST_HOLD, lose_the_entry, &slow));
    assert_ok(cluster_loop_add_method(loop, GUEST_ECHO, count_request, &served));
    run_until(host->loop, host->connected == 1);
    call_start(host->latest, GUEST_HOLD, NULL, 0);
    call_start(host->latest, GUEST_ECHO, NULL, 0);

    run_until(loop, slow != NULL);
    assert_error(cluster_request_reply(slow, NULL, 0), -ECONNRESET);
    assert_int_equal(served, 0);
}

static uint8_t *trap;

static void evict_at_the_trap(int signal) {
    evict();
    mprotect(trap, 1, PROT_READ);
}

static int send_across_the_trap(void *unused) {
    cluster_call *call = call_new(guest_walk_in(shared_host(1)), GUEST_ECHO);
    size_t page = (size_t)getpagesize();
    cluster_stream *stream;

    map_hub();
    uint8_t *values = mmap(NULL, 2 * page, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    trap = values + page;
    assert_syscall(mprotect(trap, 1, PROT_NONE));
    assert_syscall(sigaction(SIGSEGV, &(struct sigaction){.sa_handler = evict_at_the_trap}, NULL));

    assert_ok(cluster_call_open_stream(call, CLUSTER_STREAM_SEND, 0, &stream));
    assert_ok(cluster_call_send(call, NULL, 0, 0));
    assert_in_range(cluster_stream_send_many(stream, trap - 1, 1, 200, 0), 1, 32);
    assert_error(cluster_stream_send(stream, values, 1, 0), -ECONNRESET);
    cluster_stream_free(stream);
    return 0;
}

static void a_guest_evicted_amid_many_values_sends_no_further_batch(void **state) {
    test_folder();
    assert_status(child_wait(child_fork(send_across_the_trap, NULL)), 0);
}

/* It was stopped between its check and its write, and went on after the entry had been wiped. */
static void what_an_evicted_guest_still_wrote_does_not_reach_the_next(void **state) {
    struct host *host = shared_host(1);
    uint8_t *base = map_hub();

    assert_error(call_simply(host_spawn(host, NULL), GUEST_DIE, &(int){SIGKILL}, sizeof(int)),
                 -ECONNRESET);
    run_until(host->loop, first_entry->state == ENTRY_EMPTY);
    memset(base + first_entry->ring_offset, MESSAGE_GOODBYE, sizeof(struct wire_descriptor));
    first_entry->rings[SIDE_GUEST].head = 5;

    assert_echoes(host_spawn(host, NULL), 8);
}

static void a_guest_whose_ticket_names_no_doorbell_is_a_plain_peer(void **state) {
    struct host *host = shared_host(1);
    const char *script = "for a; do shift; case $a in --doorbell-fd=*) ;; *) set -- \"$@\" \"$a\";;"
                         " esac; done; exec \"$0\" \"$@\"";

    assert_ok(cluster_hub_spawn(host->hub, ARGV("sh", "-c", script, test_program("test-guest")),
                                NULL, NULL));
    run_until(host->loop, host->connected == 1);
    assert_error(call_simply(host->latest, GUEST_ECHO, pattern_new(MIB, 0), MIB), -EMSGSIZE);
    assert_echoes(host->latest, 1000);
}

static void a_loop_that_is_dispatched_tells_when_it_is_done(void **state) {
    struct host *host = host_start(HUB_OPTIONS(.path = test_path("hub")));
    cluster_loop *loop = cluster_peer_loop(guest_walk_in(host));

    assert_ok(cluster_loop_dispatch(loop));
    assert_int_equal(cluster_loop_status(loop), 1);
    host_stop(host);
    run_until(loop, cluster_loop_status(loop) == 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_guest_walks_in_and_leaves_with_the_host),
        TEST(a_path_longer_than_a_socket_address_works),
        TEST(a_full_hub_turns_guests_away),
        TEST(a_hub_holds_255_guests),
        TEST(capacity_is_whole_after_many_crashes),
        TEST(a_stalled_guest_holds_only_its_own_slots),
        TEST(the_death_callback_can_start_a_replacement),
        TEST(an_entry_waits_for_a_borrowed_payload),
        TEST(a_dead_hosts_guests_notice_and_its_file_is_replaced),
        TEST(a_file_that_is_no_hub_is_left_alone),
        TEST(a_full_filesystem_is_an_error_and_never_sigbus),
        TEST(an_entry_waits_for_what_its_guest_borrows),
        TEST(a_guest_evicted_during_a_handler_reads_no_further),
        TEST(a_guest_evicted_amid_many_values_sends_no_further_batch),
        TEST(what_an_evicted_guest_still_wrote_does_not_reach_the_next),
        TEST(a_guest_whose_ticket_names_no_doorbell_is_a_plain_peer),
        TEST(a_loop_that_is_dispatched_tells_when_it_is_done),
    };

    return RUN_TESTS(tests);
}
