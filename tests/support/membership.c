#include "support/membership.h"

static void free_loop(void *loop) {
    cluster_loop_free(loop);
}

static void free_member(void *member) {
    cluster_member_free(member);
}

static void unref_peer(void *peer) {
    cluster_peer_unref(peer);
}

cluster_loop *membership_loop(void) {
    cluster_loop *loop;

    assert_ok(cluster_loop_new(&loop));
    test_defer(free_loop, loop);
    return loop;
}

int membership_try(cluster_loop *loop, const char *cluster, const char *role,
                   cluster_member **ret) {
    cluster_member_options options = {.size = sizeof(options), .cluster = cluster, .role = role};

    return cluster_member_join(loop, &options, ret);
}

void membership_own(cluster_member *member) {
    test_defer(free_member, member);
}

cluster_member *membership_join(cluster_loop *loop, const char *cluster, const char *role) {
    cluster_member *member;

    assert_ok(membership_try(loop, cluster, role, &member));
    membership_own(member);
    return member;
}

cluster_peer *membership_peer(cluster_member *member, const char *role) {
    cluster_peer *peer;

    assert_ok(cluster_member_peer(member, role, &peer));
    test_defer(unref_peer, peer);
    assert_ok(cluster_peer_wait(peer, TEST_TIMEOUT_NS));
    return peer;
}

size_t membership_count_peers(cluster_member *member) {
    cluster_peer *peer;
    size_t count = 0;

    for (; cluster_member_peer_at(member, count, &peer) == 0; count++)
        cluster_peer_unref(peer);
    return count;
}

int call_echo(cluster_peer *peer) {
    static const char question[] = "\005hello";
    cluster_call *call;
    size_t size;

    int r = cluster_peer_call(peer, 1, question, sizeof(question) - 1, TEST_TIMEOUT_NS, &call);
    if (r < 0)
        return r;

    const void *answer = cluster_call_result(call, &size);
    assert_int_equal(size, sizeof(question) - 1);
    assert_memory_equal(answer, question, size);
    cluster_call_free(call);
    return 0;
}

json_t *membership_await_json(cluster_loop *loop, struct child *clusterctl) {
    serve_until(loop, child_has_exited(clusterctl));
    return parse_json(assert_status(child_wait(clusterctl), 0).out);
}
