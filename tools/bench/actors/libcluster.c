/*
 * Our side of the actor cases, with default specs; rival.erl does the same work. Every hop makes a
 * new message, as Erlang's does. Each case also runs on a worker, because glibc makes locks and
 * malloc() cheaper for as long as a process has only one thread.
 */
#include <stdlib.h>
#include <unistd.h>

#include <cluster/supervisor.h>

#include "actors/actors.h"
#include "base/clock.h"
#include "process.h"

static cluster_scheduler_options scheduling = {.size = sizeof(scheduling)};
static cluster_scheduler *scheduler;
static cluster_supervisor *root;
static cluster_actor_ref *refs;

/* The actor that leads a sample, and times it. */
static struct driver {
    cluster_actor_ref self;
    cluster_actor_ref first; /* whom it sends to */
    uint64_t size;
    uint64_t count;
    uint64_t began_ns;
    uint64_t took_ns;
} driver;

static bool spawn(cluster_supervisor *supervisor, cluster_actor_setup_fn setup,
                  cluster_actor_handler_fn handler, void *userdata, cluster_actor_ref *ret) {
    cluster_actor_spec spec = {.size = sizeof(spec), .setup = setup, .handler = handler};

    return succeeded(cluster_supervisor_spawn(supervisor, &spec, userdata, ret));
}

static bool open_scheduler(const struct bench_case *c) {
    return succeeded(cluster_scheduler_new(&scheduling, &scheduler)) &&
           succeeded(cluster_supervisor_new(scheduler, NULL, &root));
}

static void close_scheduler(void) {
    cluster_scheduler_free(scheduler);
    free(refs);
}

static cluster_supervisor_status status_of(cluster_supervisor *supervisor) {
    cluster_supervisor_status status = {.size = sizeof(status)};

    cluster_supervisor_inspect(supervisor, &status);
    return status;
}

static int end_sample(bool is_right) {
    driver.took_ns = is_right ? clock_now_ns() - driver.began_ns : 0;
    cluster_scheduler_quit(scheduler);
    return 0;
}

static bool await_driver(void) {
    return succeeded(cluster_scheduler_run(scheduler)) &&
           (driver.took_ns > 0 || complain("an actor got a wrong message"));
}

static bool take_samples(bool (*sample)(void), uint64_t divisor) {
    for (size_t i = 0; i <= ACTOR_SAMPLES; i++) {
        if (!sample())
            return false;
        if (i > 0)
            record((double)driver.took_ns / (double)divisor);
    }
    return true;
}

static uint64_t count_in(cluster_message *message) {
    return *(uint64_t *)cluster_message_data(message, NULL);
}

static int tell_count(cluster_actor_ref to, uint64_t count) {
    return cluster_actor_tell(to, 0, &count, sizeof(count));
}

static int relay(cluster_actor *self, cluster_message *message, void *next) {
    return tell_count(*(cluster_actor_ref *)next, count_in(message) + 1);
}

static int lead_laps(cluster_actor *self, cluster_message *message, void *state) {
    uint64_t count = count_in(message);

    if (count == 0)
        driver.began_ns = clock_now_ns();
    else if (count != driver.count + driver.size)
        return end_sample(false);

    driver.count = count;
    if (count < HOPS_PER_SAMPLE)
        return tell_count(driver.first, count + 1);
    return end_sample(true);
}

static bool open_ring(const struct bench_case *c) {
    refs = calloc(c->size, sizeof(*refs));
    if (!refs || !open_scheduler(c) || !spawn(root, NULL, lead_laps, NULL, &refs[0]))
        return false;

    for (size_t i = 1; i < c->size; i++) {
        if (!spawn(root, NULL, relay, &refs[i - 1], &refs[i]))
            return false;
    }
    driver = (struct driver){.self = refs[0], .first = refs[c->size - 1], .size = c->size};
    return true;
}

static bool sample_ring(void) {
    return succeeded(tell_count(driver.self, 0)) && await_driver();
}

static bool turn_ring(const struct bench_case *c) {
    return take_samples(sample_ring, HOPS_PER_SAMPLE / c->size);
}

static bool open_ring_on_worker(const struct bench_case *c) {
    scheduling.threads = 1;
    return open_ring(c);
}

const struct contender ring_worker = {"one-worker", NULL, open_ring_on_worker, turn_ring,
                                      close_scheduler};
const struct contender ring_libcluster = {"libcluster", NULL, open_ring, turn_ring,
                                          close_scheduler};

static int report_in(cluster_actor *self, void *userdata, void **state) {
    return cluster_actor_tell(driver.self, 0, NULL, 0);
}

static int crash(cluster_actor *self, cluster_message *message, void *state) {
    return CLUSTER_STOP_ABNORMAL;
}

static int lead_crashes(cluster_actor *self, cluster_message *message, void *state) {
    if (driver.count == 0)
        driver.began_ns = clock_now_ns();
    if (driver.count++ < RESTARTS_PER_SAMPLE)
        return cluster_actor_tell(driver.first, 0, NULL, 0);
    return end_sample(true);
}

static bool open_revival(const struct bench_case *c) {
    return open_scheduler(c) && spawn(root, NULL, lead_crashes, NULL, &driver.self);
}

static bool sample_revival(void) {
    cluster_supervisor_options options = {sizeof(options), .max_restarts = RESTARTS_PER_SAMPLE};
    cluster_supervisor *supervisor = NULL;

    driver.count = 0;
    bool ok = succeeded(cluster_supervisor_new(scheduler, &options, &supervisor)) &&
              spawn(supervisor, report_in, crash, NULL, &driver.first) && await_driver() &&
              (status_of(supervisor).restarts == RESTARTS_PER_SAMPLE ||
               complain("the actor was not restarted each time"));
    cluster_supervisor_free(supervisor);
    return ok;
}

static bool turn_revival(const struct bench_case *c) {
    return take_samples(sample_revival, RESTARTS_PER_SAMPLE);
}

static bool open_revival_on_worker(const struct bench_case *c) {
    scheduling.threads = 1;
    return open_revival(c);
}

const struct contender revival_worker = {"one-worker", NULL, open_revival_on_worker, turn_revival,
                                         close_scheduler};
const struct contender revival_libcluster = {"libcluster", NULL, open_revival, turn_revival,
                                             close_scheduler};

static int count_message(cluster_actor *self, cluster_message *message, void *state) {
    driver.count++;
    return 0;
}

/* Each has started and handled a message, and whatever that left behind counts too. */
static bool turn_idle(const struct bench_case *c) {
    size_t before, after;

    if (!resident_bytes(getpid(), &before))
        return false;

    for (size_t i = 1; i <= c->size; i++) {
        cluster_actor_ref actor;

        if (!spawn(root, NULL, count_message, NULL, &actor) || !succeeded(tell_count(actor, i)))
            return false;
        while ((i % 1000 == 0 || i == c->size) && driver.count < i) {
            if (!succeeded(cluster_scheduler_wait(scheduler, 10 * CLUSTER_SEC)))
                return false;
        }
    }
    if (status_of(root).running != c->size)
        return complain("not every actor is running");
    if (!resident_bytes(getpid(), &after))
        return false;

    record((double)(after - before) / (double)c->size);
    return true;
}

const struct contender idle_libcluster = {"libcluster", NULL, open_scheduler, turn_idle,
                                          close_scheduler};
