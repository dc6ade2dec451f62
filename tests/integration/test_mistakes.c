/* What a beginner gets wrong, and the words that tell them so. */
#include "hub_fixture.h"
#include "support/daemon.h"
#include "support/membership.h"

static int refuse(cluster_request *request, void *userdata) {
    return cluster_request_fail_text(request, "no image \"%s\"", (const char *)userdata);
}

/* Both ends are in this process, on one loop. Gives the guest as the host sees it. */
static cluster_peer *serve_ourselves(cluster_method_fn handler, void *userdata) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {%s}, b: {%s}}\nchannels: [{host: a, guest: b}]",
                   OURSELVES, OURSELVES);

    cluster_loop *loop = membership_loop();
    assert_ok(cluster_loop_add_method(loop, cluster_method_id("blur"), handler, userdata));
    membership_join(loop, "m", "b");
    return membership_peer(membership_join(loop, "m", "a"), "b");
}

static void a_handler_fails_in_its_own_words(void **state) {
    cluster_peer *peer = serve_ourselves(refuse, "cat\033.png");

    assert_error(call_simply(peer, cluster_method_id("blur"), NULL, 0), -EREMOTEIO);
    assert_string_equal(cluster_strerror(-EREMOTEIO),
                        "method \"blur\" of b failed: no image \"cat?.png\"");
}

static void a_mistyped_method_is_named(void **state) {
    cluster_peer *peer = guest_start(NULL);

    assert_error(call_simply(peer, cluster_method_id("blurr"), NULL, 0), -ENOSYS);
    assert_string_equal(cluster_strerror(-ENOSYS), "test-guest has no method \"blurr\"");

    uint64_t forgotten = cluster_method_id("first");
    for (int i = 0; i < 100; i++)
        cluster_method_id(test_format("%0200d", i));
    assert_error(call_simply(peer, forgotten, NULL, 0), -ENOSYS);
    assert_contains(cluster_strerror(-ENOSYS), test_format("%#llx", (unsigned long long)forgotten));
}

static void a_timeout_in_the_wrong_unit_stands_out(void **state) {
    cluster_peer *peer = guest_start(NULL);

    assert_ok(call_simply(peer, GUEST_ECHO, NULL, 0));
    assert_error(cluster_peer_call(peer, GUEST_HOLD, NULL, 0, 5 * CLUSTER_USEC, NULL), -ETIMEDOUT);
    assert_contains(cluster_strerror(-ETIMEDOUT), "within 5 us");
    assert_error(cluster_peer_call(peer, GUEST_ECHO, NULL, 0, 0, NULL), -EINVAL);
    assert_contains(cluster_strerror(-EINVAL), "CLUSTER_FOREVER");
}

static void an_earlier_text_does_not_explain_a_later_error(void **state) {
    cluster_call *call = call_start(guest_start(NULL), GUEST_HOLD, NULL, 0);

    cluster_set_error(-EAGAIN, "a mailbox is full");
    assert_error(cluster_call_wait(call, 0), -EAGAIN);
    assert_null(strstr(cluster_strerror(-EAGAIN), "mailbox"));
}

static void an_option_without_effect_is_refused(void **state) {
    const cluster_spawn_options *options =
        SPAWN_OPTIONS(.flags = CLUSTER_SPAWN_OUTLIVE_HOST, .stop_timeout_ns = CLUSTER_SEC);

    assert_error(cluster_hub_spawn(host_start(NULL)->hub, ARGV("true"), options, NULL), -EINVAL);
    assert_contains(cluster_strerror(-EINVAL), "stop_timeout_ns has no effect");
}

static void what_was_never_made_is_harmless(void **state) {
    size_t size = 1;

    cluster_loop_quit(NULL);
    assert_null(cluster_call_result(NULL, &size));
    assert_int_equal(size, 0);
}

static void a_missing_role_does_not_widen_a_revoke(void **state) {
    daemon_start(NULL);
    cluster_create(
        "name: m\nmembers: {a: {%s, caps: [revoke]}, b: {%s}}\nchannels: [{host: a, guest: b}]",
        OURSELVES, OURSELVES);

    cluster_loop *loop = membership_loop();
    cluster_member *b = membership_join(loop, "m", "b");
    cluster_member *a = membership_join(loop, "m", "a");
    cluster_peer *peer = membership_peer(a, "b");

    assert_error(cluster_member_revoke_role(a, NULL, NULL), -EINVAL);
    assert_error(cluster_member_revoke_channel(a, "a", NULL, NULL), -EINVAL);
    assert_ok(cluster_peer_wait(peer, TEST_TIMEOUT_NS));

    assert_ok(cluster_member_revoke_channel(a, "a", "b", NULL));
    serve_until(loop, cluster_peer_status(peer) == -EKEYREVOKED);
    assert_ok(cluster_member_status(a));
    assert_ok(cluster_member_status(b));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_handler_fails_in_its_own_words),
        TEST(a_mistyped_method_is_named),
        TEST(a_timeout_in_the_wrong_unit_stands_out),
        TEST(an_earlier_text_does_not_explain_a_later_error),
        TEST(an_option_without_effect_is_refused),
        TEST(what_was_never_made_is_harmless),
        TEST(a_missing_role_does_not_widen_a_revoke),
    };

    return RUN_TESTS(tests);
}
