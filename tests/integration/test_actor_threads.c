/*
 * Actors and grains with several threads, mostly for ThreadSanitizer. An actor's state here is
 * plain memory, so any overlap of its callbacks is a race. Other threads count what goes wrong.
 */
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>

#include "grain_fixture.h"

#define THREADS 4

static atomic_int mistakes;

static void expect(bool condition) {
    mistakes += !condition;
}

struct crowd {
    pthread_t threads[THREADS];
    uint64_t numbers[THREADS];
};

static void crowd_start(struct crowd *crowd, void *(*function)(void *)) {
    mistakes = 0;
    for (size_t i = 0; i < THREADS; i++) {
        crowd->numbers[i] = i;
        assert_int_equal(pthread_create(&crowd->threads[i], NULL, function, &crowd->numbers[i]), 0);
    }
}

static void crowd_join(struct crowd *crowd) {
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(crowd->threads[i], NULL);
    assert_int_equal(mistakes, 0);
}

#define MESSAGES 2000

static cluster_actor_ref actors[6];

struct tally {
    uint64_t next[THREADS];
    uint64_t total;
    pthread_t thread; /* that every handler must run on, unless there are workers */
    bool has_workers;
};

static int check_order(cluster_actor *self, cluster_message *message, void *state) {
    struct tally *tally = state;

    expect(*(uint64_t *)cluster_message_data(message, NULL) ==
           tally->next[cluster_message_type(message)]++);
    expect((pthread_equal(pthread_self(), tally->thread) == 0) == tally->has_workers);
    if (++tally->total == THREADS * MESSAGES)
        cluster_scheduler_quit(stage.scheduler);
    return 0;
}

static void *send_in_order(void *number) {
    cluster_message *message;

    for (uint64_t i = 0; i < MESSAGES; i++)
        expect(cluster_message_new(*(uint64_t *)number, &i, sizeof(i), &message) == 0 &&
               cluster_actor_send(actors[0], message, CLUSTER_FOREVER) == 0);
    return NULL;
}

static void blocked_senders_lose_nothing_with_or_without_workers(void **state) {
    cluster_actor_spec spec = {sizeof(spec), .handler = check_order, .mailbox_capacity = 16,
                               .overflow = CLUSTER_OVERFLOW_BLOCK};
    struct crowd crowd;

    for (size_t workers = 0; workers <= 3; workers += 3) {
        struct tally tally = {.thread = pthread_self(), .has_workers = workers > 0};

        stage_open(workers, NULL);
        actors[0] = spawn(stage.root, &spec, &tally);
        crowd_start(&crowd, send_in_order);
        assert_ok(cluster_scheduler_run(stage.scheduler));
        crowd_join(&crowd);
        stage_close();
        assert_int_equal(tally.total, THREADS * MESSAGES);
    }
}

static sem_t entered, released;

static int hang(cluster_actor *self, cluster_message *message, void *state) {
    sem_post(&entered);
    sem_wait(&released);
    return 0;
}

static void *send_until_ended(void *number) {
    cluster_message *message = NULL;

    expect(cluster_message_new(0, NULL, 0, &message) == 0 &&
           cluster_actor_send(actors[0], message, CLUSTER_FOREVER) == -ESRCH);
    cluster_message_free(message);
    return NULL;
}

static void a_hung_handler_holds_up_only_its_own_senders_until_it_is_stopped(void **state) {
    cluster_actor_spec spec = {sizeof(spec), .handler = hang, .mailbox_capacity = 1,
                               .overflow = CLUSTER_OVERFLOW_BLOCK};
    struct crowd crowd;

    sem_init(&entered, 0, 0);
    sem_init(&released, 0, 0);
    stage_open(2, NULL);
    actors[0] = spawn(stage.root, &spec, NULL);
    assert_ok(cluster_actor_tell(actors[0], 0, NULL, 0));
    sem_wait(&entered);
    assert_ok(cluster_actor_tell(actors[0], 0, NULL, 0));

    crowd_start(&crowd, send_until_ended);
    assert_error(cluster_actor_ask(actors[0], 0, NULL, 0, 5 * CLUSTER_MSEC, NULL), -ETIMEDOUT);
    assert_int_equal(observe(actors[0]).activity, CLUSTER_ACTIVITY_RUNNING);
    assert_int_equal(ask_count(spawn(stage.root, PROBE(), "a")), 1);

    assert_ok(cluster_supervisor_stop(stage.root, actors[0], CLUSTER_STOP_KILLED));
    crowd_join(&crowd);
    sem_post(&released);
    wait_until(observe(actors[0]).lifecycle == CLUSTER_LIFECYCLE_FAILED);
}

static int idle(cluster_actor *self, void *state) {
    void *memory;

    return cluster_actor_alloc(self, 1, &memory);
}

static void *ask_and_crash(void *number) {
    const int failure = -EIO;

    for (uint64_t i = *(uint64_t *)number; i < 600; i++) {
        cluster_actor_ref actor = actors[i % ARRAY_SIZE(actors)];
        cluster_actor_status status = {sizeof(status)};
        uint64_t type = i % 7 == 0 ? PROBE_RETURN : PROBE_COUNT;

        int r = cluster_actor_ask(actor, type, &failure, sizeof(failure), TEST_TIMEOUT_NS, NULL);
        expect(r == -ECONNRESET || r == -ESHUTDOWN || (r == 0 && type == PROBE_COUNT));
        expect(cluster_supervisor_inspect_actor(stage.root, actor, &status) == 0);
        if (i % 31 == 0)
            cluster_supervisor_interrupt(stage.root, actor, CLUSTER_STOP_KILLED);
    }
    return NULL;
}

static int count_tombstone(const cluster_tombstone *tombstone, void *count) {
    ++*(uint64_t *)count;
    return 0;
}

static void every_ask_is_answered_through_a_storm_of_restarts(void **state) {
    const cluster_actor_spec *spec =
        PROBE(.timeout = idle, .receive_timeout_ns = CLUSTER_MSEC / 10, .arena_max_bytes = 16,
              .arena_reset = CLUSTER_ARENA_ON_MESSAGE);
    cluster_supervisor *inner[3];
    uint64_t tombstones = 0;
    struct crowd crowd;

    stage_open(3, SUPERVISOR_OPTIONS(.strategy = CLUSTER_REST_FOR_ONE, .max_restarts = 10000));
    cluster_supervisor_on_tombstone(stage.root, count_tombstone, &tombstones);
    for (size_t i = 0; i < ARRAY_SIZE(inner); i++)
        assert_ok(
            cluster_supervisor_nest(stage.root, SUPERVISOR_OPTIONS(.strategy = i), &inner[i]));
    for (size_t i = 0; i < ARRAY_SIZE(actors); i++)
        actors[i] = spawn(inner[i % ARRAY_SIZE(inner)], spec, "a");

    crowd_start(&crowd, ask_and_crash);
    crowd_join(&crowd);
    for (size_t i = 0; i < ARRAY_SIZE(actors); i++)
        wait_until(observe(actors[i]).lifecycle == CLUSTER_LIFECYCLE_RUNNING);
    assert_true(inspect(stage.root).restarts > 0);
    stage_close();
    assert_true(tombstones > 0);
}

#define GRAINS 5

static atomic_size_t acknowledged[GRAINS];

static void *append_and_disturb(void *number) {
    cluster_supervisor *supervisor = cluster_store_supervisor(shelf.store, shelf.pages);

    for (uint64_t i = *(uint64_t *)number; i < 150; i++) {
        uint64_t type = i % 13 == 0 ? PAGE_SPOIL : PAGE_APPEND;
        cluster_actor_ref ref;

        int r = cluster_grain_ask(shelf.pages, ID(i % GRAINS), type, "x", 1, TEST_TIMEOUT_NS, NULL);
        expect(r == -ECONNRESET || r == -ESHUTDOWN || (r == 0 && type == PAGE_APPEND));
        acknowledged[i % GRAINS] += r == 0;

        expect(cluster_store_sweep(shelf.store, shelf.pages, i) >= 0);
        if (i % 11 == 0 && cluster_grain_find(shelf.pages, ID(i % GRAINS), &ref) == 0)
            cluster_supervisor_stop(supervisor, ref, CLUSTER_STOP_SHUTDOWN);
    }
    return NULL;
}

static void grains_keep_just_what_they_acknowledge_as_they_come_and_go(void **state) {
    struct crowd crowd;

    stage_open(3, NULL);
    shelf_open(NULL, PAGE(.idle_timeout_ns = 1, .manual_sweep = true));
    crowd_start(&crowd, append_and_disturb);
    crowd_join(&crowd);

    shelf_open(NULL, PAGE(.idle_timeout_ns = CLUSTER_MSEC));
    for (uint64_t id = 0; id < GRAINS; id++) {
        assert_true(acknowledged[id] > 0);
        assert_int_equal(strlen(page_read(ID(id))), acknowledged[id]);
    }
    wait_until(shelf_status().active == 0);
}

static int read_mask(cluster_actor *self, cluster_message *message, void *mask) {
    pthread_sigmask(SIG_SETMASK, NULL, mask);
    return cluster_message_reply(message, NULL, 0);
}

static void workers_take_no_signals_but_faults(void **state) {
    static sigset_t mask;
    cluster_actor_spec spec = {sizeof(spec), .handler = read_mask};

    stage_open(1, NULL);
    assert_ok(
        cluster_actor_ask(spawn(stage.root, &spec, &mask), 0, NULL, 0, TEST_TIMEOUT_NS, NULL));
    assert_true(sigismember(&mask, SIGTERM));
    assert_false(sigismember(&mask, SIGSEGV));
}

static int change_and_pass_on(cluster_actor *self, cluster_message *message, void *state) {
    return cluster_grain_set_state(self, "x", 1) ?: cluster_actor_send(actors[0], message, 0);
}

static void *ask_through_a_grain(void *number) {
    for (uint64_t i = 1; i <= 20; i++) {
        cluster_store_status status = {sizeof(status)};

        expect(cluster_grain_ask(shelf.pages, ID(*(uint64_t *)number), PROBE_COUNT, NULL, 0,
                                 TEST_TIMEOUT_NS, NULL) == 0);
        expect(cluster_store_inspect(shelf.store, &status) == 0 && status.records >= i);
    }
    return NULL;
}

static void an_answer_from_another_worker_waits_for_the_commit(void **state) {
    cluster_grain_spec spec = *PAGE();
    struct crowd crowd;

    stage_open(3, NULL);
    spec.handler = change_and_pass_on;
    shelf_open(NULL, &spec);
    actors[0] = spawn(stage.root, PROBE(), "a");
    crowd_start(&crowd, ask_through_a_grain);
    crowd_join(&crowd);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(blocked_senders_lose_nothing_with_or_without_workers),
        TEST(a_hung_handler_holds_up_only_its_own_senders_until_it_is_stopped),
        TEST(every_ask_is_answered_through_a_storm_of_restarts),
        TEST(grains_keep_just_what_they_acknowledge_as_they_come_and_go),
        TEST(workers_take_no_signals_but_faults),
        TEST(an_answer_from_another_worker_waits_for_the_commit),
    };

    return RUN_TESTS(tests);
}
