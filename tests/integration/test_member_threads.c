/* A membership whose peers live on other threads. */
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "support/membership.h"

#define GUESTS 4

static atomic_int answered;
static atomic_int revoked;

static cluster_loop *place_on(const char *peer_name, void *loop) {
    return loop;
}

static void on_peer(cluster_peer *peer, cluster_peer_event event, void *userdata) {
    if (event == CLUSTER_PEER_CONNECTED)
        answered += cluster_peer_call(peer, 1, NULL, 0, TEST_TIMEOUT_NS, NULL) == 0;
    if (event == CLUSTER_PEER_DISCONNECTED)
        revoked += cluster_peer_status(peer) == -EKEYREVOKED;
}

static void *serve(void *loop) {
    uint64_t deadline = test_deadline();

    while (revoked < GUESTS && !test_has_passed(deadline))
        cluster_loop_wait(loop, CLUSTER_SEC);
    return NULL;
}

static void join_thread(void *thread) {
    pthread_join(*(pthread_t *)thread, NULL);
}

static void their_thread_answers_a_revoke_while_the_memberships_own_is_busy(void **state) {
    pthread_t *thread = test_alloc(sizeof(*thread));

    daemon_start(NULL);
    cluster_create("name: m\n" PATIENT "members: {host: {%s}, guest: {exec: [%s], instances: %d}}\n"
                   "channels: [{host: host, guest: guest}]",
                   OURSELVES, test_program("puppet"), GUESTS);

    cluster_loop *worker = membership_loop();
    cluster_loop *home = membership_loop();
    cluster_loop_on_peer(worker, on_peer, NULL);
    cluster_loop_place_peers(home, place_on, worker);
    cluster_member *member = membership_join(home, "m", "host");

    assert_int_equal(pthread_create(thread, NULL, serve, worker), 0);
    test_defer(join_thread, thread);
    serve_until(home, answered == GUESTS);

    json_t *outcome = ctl_json("revoke", "m");
    assert_string_equal(dump_at(outcome, "killed"), "[]");
    assert_string_equal(dump_at(outcome, "proven"), "true");
    assert_int_equal(cluster_loop_run(home), 0);
    assert_error(cluster_member_status(member), -EKEYREVOKED);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(their_thread_answers_a_revoke_while_the_memberships_own_is_busy),
    };

    return RUN_TESTS(tests);
}
