/* A loop that always has work from one guest still hears the others. */
#include "hub_fixture.h"

#define RESTING 8

static void count_end(cluster_call *call, int status, void *userdata) {
    assert_ok(status);
    ++*(unsigned *)userdata;
}

static void a_guest_that_wakes_is_heard_while_another_keeps_the_loop_busy(void **state) {
    struct host *host = host_start(NULL);
    cluster_peer *busy = host_spawn(host, NULL);
    cluster_peer *resting[RESTING];
    unsigned answered = 0;

    for (size_t i = 0; i < RESTING; i++) {
        resting[i] = host_spawn(host, NULL);
        assert_echoes(resting[i], 8);
    }
    assert_echoes(busy, 8);
    wait_until(cluster_loop_wait(host->loop, CLUSTER_MSEC) == -ETIMEDOUT);

    /* Nothing here waits for these calls, so their links are polled only if they ring. */
    for (unsigned i = 0; i < RESTING; i++) {
        uint64_t deadline = test_deadline();

        cluster_call_on_done(call_start(resting[i], GUEST_ECHO, "", 0), count_end, &answered);
        while (answered == i) {
            assert_ok(call_simply(busy, GUEST_ECHO, "", 0));
            assert_false(test_has_passed(deadline));
        }
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_guest_that_wakes_is_heard_while_another_keeps_the_loop_busy),
    };

    return RUN_TESTS(tests);
}
