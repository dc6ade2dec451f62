/*
 * A hub's host or guest is killed, or runs out of something, at each step of attaching, sending,
 * receiving, allocating, freeing and leaving.
 */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "chaos/stage.h"
#include "segment/fixedpool.h"
#include "segment/segment.h"

#define BUDGET 30

/* Unlike child_start(), it holds no descriptor of ours. */
static void start_victim(char *const argv[]) {
    pid_t parent = getpid();

    if (assert_syscall(fork()) == 0) {
        if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent)
            execve(argv[0], argv, stage.environment);
        _exit(127);
    }
}

/* The bystander has the first entry. */
static bool shared_file_is_whole(void) {
    CLEANUP(segment_unrefp) struct segment *segment = NULL;

    assert_ok(segment_snapshot(assert_syscall(open(stage.path, O_RDONLY | O_CLOEXEC)), &segment));

    const struct geometry *geometry = &segment->geometry;
    struct fixedpool ours = fixedpool_at(segment->base + geometry->slot_region, &geometry->config);
    struct fixedpool theirs =
        fixedpool_at(segment->base + geometry_entry(geometry, 1).pool, &geometry->config);

    return segment_entry(segment, 1)->state == ENTRY_EMPTY &&
           fixedpool_count_free(&ours) == geometry->config.slots &&
           fixedpool_count_free(&theirs) == geometry->config.slots;
}

static void check_hub(void) {
    cluster_peer_unref(TAKE(stage.peer));
    assert_ok(script_play(stage.bystander));
    await_holdings();
    if (stage.path)
        serve_until(stage.loop, shared_file_is_whole());
}

static void open_hub(const char *path) {
    stage.path = path;
    assert_ok(cluster_hub_new(stage.loop, SCRIPT_HUB_OPTIONS(path), &stage.hub));
    assert_ok(cluster_hub_spawn(stage.hub, ARGV(stage.pawn, "guest"), NULL, &stage.bystander));
    assert_ok(script_play(stage.bystander));
    note_holdings();
}

static void spawned_guest(void) {
    cluster_spawn_options options = {
        .size = sizeof(options),
        .environment = stage.environment,
        .stop_timeout_ns = 2 * TEST_TIMEOUT_NS,
    };

    sweep_arm(0);
    assert_ok(cluster_hub_spawn(stage.hub, ARGV(stage.pawn, "guest"), &options, &stage.peer));
    check_our_result(script_play(stage.peer));
    cluster_peer_close(stage.peer, NULL);
    check_victim();
    check_hub();
}

static void a_host_outlives_a_guest_on_a_sealed_segment(void **state) {
    stage_prepare(state);
    open_hub(NULL);
    sweep(spawned_guest, BUDGET);
}

static void a_host_outlives_a_guest_in_the_shared_file(void **state) {
    stage_prepare(state);
    open_hub(test_path("hub"));
    sweep(spawned_guest, BUDGET);
}

static void on_arrival(cluster_peer *peer, cluster_peer_event event, void *userdata) {
    if (event == CLUSTER_PEER_CONNECTED && !stage.peer)
        stage.peer = cluster_peer_ref(peer);
}

static void walking_guest(void) {
    sweep_arm(0);
    start_victim(ARGV(stage.pawn, "guest", test_format("--hub-path=%s", stage.path)));
    run_until(stage.peer || victim_has_ended());
    if (stage.peer) {
        check_our_result(script_play(stage.peer));
        cluster_peer_close(stage.peer, NULL);
    }
    check_victim();
    assert_syscall(waitpid(wire->victim, NULL, 0));
    check_hub();
}

static void a_host_outlives_a_guest_that_walks_in(void **state) {
    stage_prepare(state);
    open_hub(test_path("hub"));
    cluster_loop_on_peer(stage.loop, on_arrival, NULL);
    sweep(walking_guest, BUDGET);
}

/* The guest inherits the pipe, which so tells when both are gone. */
static void spawning_host(void) {
    int ends[2];

    sweep_arm(0);
    assert_syscall(pipe(ends));
    start_victim(ARGV(stage.pawn, "spawn", stage.pawn));
    close(ends[1]);
    check_victim();
    assert_syscall(waitpid(wire->victim, NULL, 0));
    wait_until(poll(&(struct pollfd){.fd = ends[0]}, 1, 0) > 0);
    close(ends[0]);
}

static void a_spawned_guest_ends_with_its_host(void **state) {
    stage_prepare(state);
    sweep(spawning_host, BUDGET);
}

/* A file that its host has not finished is no segment yet. */
static void walk_in(void) {
    cluster_peer_unref(TAKE(stage.peer));

    int r = cluster_hub_connect(stage.loop, stage.path, TEST_TIMEOUT_NS, &stage.peer);
    if (r == -EPROTO)
        assert_contains(cluster_strerror(r), "its host has not finished it");
    else if (r < 0)
        assert_explained(r, cluster_strerror(r));
}

static bool knock_until_it_ends(void) {
    if (!stage.peer || cluster_peer_status(stage.peer) < 0)
        walk_in();
    return victim_has_ended();
}

/* Each host finds whatever the one before has left at the path. */
static void shared_host(void) {
    sweep_arm(0);
    start_victim(ARGV(stage.pawn, "host", stage.path));
    run_until(knock_until_it_ends());
    check_victim();
    assert_syscall(waitpid(wire->victim, NULL, 0));
    if (stage.peer) {
        run_until(cluster_peer_status(stage.peer) < 0);
        assert_explained(cluster_peer_status(stage.peer), cluster_peer_reason(stage.peer));
    }
    cluster_peer_unref(TAKE(stage.peer));
    await_holdings();

    assert_ok(cluster_hub_new(stage.loop, SCRIPT_HUB_OPTIONS(stage.path), &stage.hub));
    cluster_hub_free(TAKE(stage.hub));
}

static void a_guest_outlives_its_host_whose_path_serves_the_next(void **state) {
    stage_prepare(state);
    stage.path = test_path("hub");
    note_holdings();
    sweep(shared_host, BUDGET);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_EVERY_FAULT(a_host_outlives_a_guest_on_a_sealed_segment),
        TEST_EVERY_FAULT(a_host_outlives_a_guest_in_the_shared_file),
        TEST_EVERY_FAULT(a_host_outlives_a_guest_that_walks_in),
        TEST_EVERY_FAULT(a_spawned_guest_ends_with_its_host),
        TEST_EVERY_FAULT(a_guest_outlives_its_host_whose_path_serves_the_next),
    };

    return RUN_TESTS(tests);
}
