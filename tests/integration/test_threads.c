/* Threads: answers from another one, and peers spread over several. Also run under TSan. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "hub_fixture.h"

#define WORKERS 2

struct worker {
    pthread_t thread;
    cluster_loop *loop;
    int result;
};

struct team {
    struct worker workers[WORKERS];
    unsigned placed;
    _Atomic unsigned inside; /* handlers that have begun */
    _Atomic unsigned finished;
};

static cluster_loop *place(const char *peer_name, void *argument) {
    struct team *team = argument;

    return team->workers[team->placed++ % WORKERS].loop;
}

static void *work(void *argument) {
    struct worker *worker = argument;

    worker->result = cluster_loop_run(worker->loop);
    cluster_loop_free(worker->loop);
    return NULL;
}

/* Returns only once every worker is inside it, which takes handlers that run in parallel. */
static int meet(cluster_request *request, void *argument) {
    struct team *team = argument;
    uint64_t deadline = test_deadline();

    team->inside++;
    while (team->inside < WORKERS) {
        if (!test_pause(deadline))
            return -ETIME;
    }
    return 0;
}

static void exercise(cluster_peer *peer, cluster_peer_event event, void *argument) {
    struct team *team = argument;
    uint8_t bytes[20000] = {0};

    if (event != CLUSTER_PEER_CONNECTED)
        return;

    int r = call_simply(peer, GUEST_CALL_BACK, NULL, 0);
    for (size_t i = 0; i < 500 && r == 0; i++)
        r = call_simply(peer, GUEST_ECHO, bytes, i * 40);
    if (r == 0)
        team->finished++;
}

static void serve_in_parallel(const cluster_hub_options *options) {
    struct host *host = host_start(options);
    struct team team = {0};

    for (size_t i = 0; i < WORKERS; i++) {
        struct worker *worker = &team.workers[i];

        assert_ok(cluster_loop_new(&worker->loop));
        assert_ok(cluster_loop_add_method(worker->loop, GUEST_CALL_BACK, meet, &team));
        cluster_loop_on_peer(worker->loop, exercise, &team);
        assert_int_equal(pthread_create(&worker->thread, NULL, work, worker), 0);
    }

    cluster_loop_place_peers(host->loop, place, &team);
    for (size_t i = 0; i < WORKERS; i++)
        assert_ptr_equal(cluster_peer_loop(host_spawn(host, NULL)), team.workers[i].loop);
    run_until(host->loop, team.finished == WORKERS);

    /* Each worker's loop ends by itself when the hub says goodbye to its one peer. */
    cluster_hub_free(TAKE(host->hub));
    for (size_t i = 0; i < WORKERS; i++) {
        pthread_join(team.workers[i].thread, NULL);
        assert_ok(team.workers[i].result);
    }
}

static void different_peers_are_served_in_parallel(void **state) {
    serve_in_parallel(NULL);
}

static void peers_of_one_shared_file_are_served_in_parallel(void **state) {
    serve_in_parallel(HUB_OPTIONS(.path = test_path("hub")));
}

static void a_deferred_request_is_answered_from_another_thread(void **state) {
    cluster_peer *peer = guest_start(NULL);
    cluster_call *calls[50];

    for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
        calls[i] = call_start(peer, GUEST_FROM_THREAD, pattern_new(i * 500, i), i * 500);
    for (size_t i = 0; i < ARRAY_SIZE(calls); i++) {
        assert_ok(cluster_call_wait(calls[i], TEST_TIMEOUT_NS));
        assert_result(calls[i], pattern_new(i * 500, i), i * 500);
    }
}

struct job {
    pthread_t thread;
    cluster_request *request;
    void *loan;
    bool waits_for_cancel;
};

static void *do_job(void *argument) {
    struct job *job = argument;
    uint64_t deadline = test_deadline();

    while (job->waits_for_cancel && !cluster_request_cancelled(job->request) &&
           test_pause(deadline))
        continue;

    guest_fill(job->loan, MIB, 5);
    cluster_request_post(job->request, 0, job->loan, MIB);
    return NULL;
}

static int start_job(cluster_request *request, void *argument) {
    struct job *job = argument;

    job->request = request;
    return cluster_request_loan(request, MIB, &job->loan)
               ?: cluster_request_defer(request, NULL, NULL)
                      ?: -pthread_create(&job->thread, NULL, do_job, job);
}

static void another_thread_fills_a_loan(void **state) {
    cluster_peer *peer = guest_start(NULL);
    struct job job = {0};

    assert_ok(cluster_loop_add_method(cluster_peer_loop(peer), GUEST_CALL_BACK, start_job, &job));
    cluster_call *call = call_start(peer, GUEST_CALL_BACK, NULL, 0);
    assert_ok(cluster_call_wait(call, TEST_TIMEOUT_NS));
    assert_result(call, pattern_new(MIB, 5), MIB);
    pthread_join(job.thread, NULL);
}

static void a_thread_keeps_its_loan_when_the_caller_dies(void **state) {
    cluster_peer *peer = guest_start(NULL);
    cluster_loop *loop = cluster_peer_loop(peer);
    struct job job = {.waits_for_cancel = true};

    assert_ok(cluster_loop_add_method(loop, GUEST_CALL_BACK, start_job, &job));
    call_start(peer, GUEST_CALL_BACK, NULL, 0);
    run_until(loop, job.request != NULL);
    assert_syscall(kill(cluster_peer_pid(peer), SIGKILL));

    run_until(loop, test_count_mappings(0, "memfd:libcluster") == 0);
    pthread_join(job.thread, NULL);
}

static void *quit(void *loop) {
    cluster_loop_quit(loop);
    return NULL;
}

static void another_thread_can_quit_a_loop_that_is_then_freed(void **state) {
    for (size_t i = 0; i < 200; i++) {
        cluster_loop *loop;
        pthread_t thread;

        assert_ok(cluster_loop_new(&loop));
        assert_int_equal(pthread_create(&thread, NULL, quit, loop), 0);
        assert_ok(cluster_loop_run(loop));
        cluster_loop_free(loop);
        pthread_join(thread, NULL);
    }
}

struct errand {
    struct host *host;
    char *program;
};

static void *spawn_and_end(void *argument) {
    struct errand *errand = argument;

    cluster_hub_spawn(errand->host->hub, ARGV(errand->program), NULL, NULL);
    return NULL;
}

static void a_guest_outlives_the_thread_that_spawned_it(void **state) {
    struct errand errand = {host_start(NULL), test_program("echo-plugin")};
    pthread_t thread;

    assert_int_equal(pthread_create(&thread, NULL, spawn_and_end, &errand), 0);
    pthread_join(thread, NULL);
    run_until(errand.host->loop, errand.host->connected == 1);
    assert_echoes(errand.host->latest, 8);
}

#define POSTED 1000

static cluster_request *held[POSTED];
static size_t held_count;
static _Atomic size_t posters;

static int hold(cluster_request *request, void *userdata) {
    held[held_count++] = request;
    return cluster_request_defer(request, NULL, NULL);
}

static void *post_half(void *argument) {
    size_t first = posters++;

    while (posters < 2)
        sched_yield();
    for (size_t i = first; i < POSTED; i += 2)
        cluster_request_post(TAKE(held[i]), 0, NULL, 0);
    return NULL;
}

static void two_threads_post_after_the_loop_is_freed(void **state) {
    struct host *host = host_start(HUB_OPTIONS(.path = test_path("hub"), .ring_size = 2048));
    cluster_peer *peer = guest_walk_in(host);
    pthread_t threads[2];

    assert_ok(cluster_loop_add_method(host->loop, GUEST_HOLD, hold, NULL));
    for (int i = 0; i < POSTED; i++)
        call_start(peer, GUEST_HOLD, pattern_new(100, 0), i < 50 ? 100 : 0);
    run_until(host->loop, held_count == POSTED);
    host_stop(host);
    for (int i = 0; i < 2; i++)
        pthread_create(&threads[i], NULL, post_half, NULL);
    for (int i = 0; i < 2; i++)
        pthread_join(threads[i], NULL);

    /* Only the guest's two mappings are left. */
    assert_int_equal(test_count_mappings(0, test_path("hub")), 2);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(different_peers_are_served_in_parallel),
        TEST(peers_of_one_shared_file_are_served_in_parallel),
        TEST(a_deferred_request_is_answered_from_another_thread),
        TEST(another_thread_fills_a_loan),
        TEST(a_thread_keeps_its_loan_when_the_caller_dies),
        TEST(another_thread_can_quit_a_loop_that_is_then_freed),
        TEST(a_guest_outlives_the_thread_that_spawned_it),
        TEST(two_threads_post_after_the_loop_is_freed),
    };

    return RUN_TESTS(tests);
}
