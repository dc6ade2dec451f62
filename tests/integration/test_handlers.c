/* Handlers that do awkward things: wait, free, fork, or come late. */
#include <sys/wait.h>
#include <unistd.h>

#include "hub_fixture.h"

/* A program that is started as a guest and never attaches. */
static cluster_peer *spawn_absentee(struct host *host) {
    cluster_peer *peer;

    assert_ok(cluster_hub_spawn(host->hub, ARGV("sh", "-c", "exec sleep 60"),
                                SPAWN_OPTIONS(.stop_timeout_ns = 1), &peer));
    cluster_peer_unref(peer);
    return peer;
}

static void must_not_run(cluster_call *call, int status, void *userdata) {
    fail();
}

static void a_deadline_ends_the_wait_for_a_connection(void **state) {
    cluster_call *call = call_new(spawn_absentee(host_start(NULL)), GUEST_ECHO);

    cluster_call_on_done(call, must_not_run, NULL);
    assert_ok(cluster_call_set_deadline(call, 5 * CLUSTER_MSEC));
    assert_error(cluster_call_send(call, NULL, 0, TEST_TIMEOUT_NS), -ETIME);
}

static void free_other(cluster_call *call, int status, void *other) {
    cluster_call_free(other);
}

static void a_handler_frees_a_call_that_waits_to_be_sent(void **state) {
    struct host *host = host_start(NULL);
    cluster_call *trigger = call_start(host_spawn(host, NULL), GUEST_ECHO, NULL, 0);
    cluster_call *call;

    assert_ok(cluster_call_new(spawn_absentee(host), GUEST_ECHO, &call));
    cluster_call_on_done(trigger, free_other, call);
    assert_error(cluster_call_send(call, NULL, 0, TEST_TIMEOUT_NS), -ECANCELED);
}

static int waited;

static void wait_for_other(cluster_call *call, int status, void *other) {
    waited = cluster_call_wait(other, TEST_TIMEOUT_NS);
}

static void a_handler_waits_for_another_call_to_a_dead_peer(void **state) {
    cluster_peer *peer = guest_start(NULL);
    cluster_call *first = call_start(peer, GUEST_HOLD, NULL, 0);

    cluster_call_on_done(first, wait_for_other, call_start(peer, GUEST_HOLD, NULL, 0));
    assert_error(call_simply(peer, GUEST_DIE, &(int){SIGKILL}, sizeof(int)), -ECONNRESET);
    assert_error(waited, -ECONNRESET);
}

static void fork_when_done(cluster_call *call, int status, void *pid) {
    *(pid_t *)pid = fork();
}

static void a_child_forked_in_a_handler_returns_from_the_loop(void **state) {
    cluster_peer *peer = guest_start(NULL);
    cluster_loop *loop = cluster_peer_loop(peer);
    pid_t pid = -1;
    int status;

    assert_ok(cluster_loop_fd(loop));
    cluster_call_on_done(call_start(peer, GUEST_ECHO, NULL, 0), fork_when_done, &pid);
    sighandler_t handler = signal(SIGSEGV, SIG_DFL);
    run_until(loop, pid >= 0);
    if (pid == 0)
        _exit(0);
    signal(SIGSEGV, handler);
    assert_syscall(waitpid(pid, &status, 0));
    assert_int_equal(status, 0);
}

static int cancels;

static void count_cancel(cluster_request *request, void *userdata) {
    cancels++;
    cluster_request_fail(request, -ECANCELED, NULL, 0);
}

static int defer_late(cluster_request *request, void *userdata) {
    call_simply(cluster_request_peer(request), GUEST_DIE, &(int){SIGKILL}, sizeof(int));
    return cluster_request_defer(request, count_cancel, NULL);
}

static void a_request_deferred_after_its_caller_died_is_cancelled(void **state) {
    cluster_peer *peer = guest_start(NULL);

    assert_ok(cluster_loop_add_method(cluster_peer_loop(peer), GUEST_CALL_BACK, defer_late, NULL));
    assert_error(call_simply(peer, GUEST_CALL_BACK, NULL, 0), -ECONNRESET);
    assert_int_equal(cancels, 1);
}

struct stalled {
    cluster_peer *other;
    int other_status;
    unsigned depth;
    unsigned deepest;
};

static int stall(cluster_request *request, void *stalled) {
    struct stalled *state = stalled;
    int r = 0;

    /* The deepest of them looks at whether another guest is still served. */
    if (++state->depth == 32)
        state->other_status =
            call_simply(state->other, GUEST_FLOOD, &(struct guest_stream){0, 8, 1},
                        sizeof(struct guest_stream));
    while (r == 0 && state->other_status == 1)
        r = cluster_loop_wait(cluster_peer_loop(state->other), TEST_TIMEOUT_NS);
    state->deepest = max_u64(state->deepest, state->depth--);
    return r;
}

static void one_peer_cannot_use_up_the_nesting_depth(void **state) {
    struct host *host = host_start(HUB_OPTIONS(.path = test_path("hub")));
    cluster_peer *greedy = guest_walk_in(host);
    struct stalled stalled = {host_spawn(host, NULL), 1};

    assert_ok(cluster_loop_add_method(host->loop, GUEST_HOLD, stall, &stalled));
    for (size_t i = 0; i < 200; i++)
        call_start(greedy, GUEST_HOLD, NULL, 0);
    run_until(host->loop, stalled.other_status != 1);
    assert_ok(stalled.other_status);
    assert_int_equal(stalled.deepest, 32);
}

static void count_release(void *count) {
    ++*(int *)count;
}

static void a_method_is_released_once_by_removal_or_with_its_loop(void **state) {
    int counts[3] = {0};
    cluster_loop *loop;

    assert_ok(cluster_loop_new(&loop));
    for (size_t i = 0; i < ARRAY_SIZE(counts); i++) {
        assert_error(cluster_loop_on_method_end(loop, i, count_release), -ENOENT);
        assert_ok(cluster_loop_add_method(loop, i, stall, &counts[i]));
        assert_ok(cluster_loop_on_method_end(loop, i, count_release));
    }
    assert_ok(cluster_loop_remove_method(loop, 1));
    assert_error(cluster_loop_remove_method(loop, 1), -ENOENT);
    assert_memory_equal(counts, ((int[]){0, 1, 0}), sizeof(counts));

    cluster_loop_free(loop);
    assert_memory_equal(counts, ((int[]){1, 1, 1}), sizeof(counts));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_deadline_ends_the_wait_for_a_connection),
        TEST(a_handler_frees_a_call_that_waits_to_be_sent),
        TEST(a_handler_waits_for_another_call_to_a_dead_peer),
        TEST(a_child_forked_in_a_handler_returns_from_the_loop),
        TEST(a_request_deferred_after_its_caller_died_is_cancelled),
        TEST(one_peer_cannot_use_up_the_nesting_depth),
        TEST(a_method_is_released_once_by_removal_or_with_its_loop),
    };

    return RUN_TESTS(tests);
}
