/* Grains served to a peer. The server has a thread of its own, and the test is its guest. */
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>

#include <cluster/cluster.h>

#include "grain_fixture.h"

#define SERVE_OPTIONS(...) \
    (&(cluster_grain_serve_options){.size = sizeof(cluster_grain_serve_options), __VA_ARGS__})

enum {
    PAGE_KEEP = 100,
    PAGE_STALL
};

static struct {
    cluster_loop *server;
    cluster_hub *hub;
    pthread_t thread;
    cluster_loop *client;
    cluster_peer *peer;
} wire;

static _Atomic(cluster_message *) kept;
static sem_t stalled;

static int keep_or_handle(cluster_actor *self, cluster_message *message, void *state) {
    if (cluster_message_type(message) == PAGE_STALL)
        sem_wait(&stalled);
    if (cluster_message_type(message) != PAGE_KEEP)
        return page_handle(self, message, state);
    cluster_message_keep(message);
    kept = message;
    return 0;
}

static void *run_server(void *unused) {
    cluster_loop_run(wire.server);
    return NULL;
}

static void start_server(void) {
    assert_int_equal(pthread_create(&wire.thread, NULL, run_server, NULL), 0);
}

static void stop_server(void) {
    cluster_loop_quit(wire.server);
    pthread_join(wire.thread, NULL);
}

static void disconnect(void *unused) {
    if (!wire.server)
        return;
    cluster_peer_unref(wire.peer);
    cluster_loop_free(wire.client);
    stop_server();
    cluster_hub_free(wire.hub);
    cluster_loop_free(wire.server);
    memset(&wire, 0, sizeof(wire));
}

static void connect_to_pages(const cluster_grain_serve_options *options) {
    cluster_hub_options hub = {sizeof(hub), test_path("hub"), .max_guests = 2, .max_payload = MIB};
    cluster_grain_spec spec = *PAGE();
    cluster_grain_type *secrets;

    stage_open(2, NULL);
    spec.handler = keep_or_handle;
    spec.mailbox_capacity = 4;
    shelf_open(NULL, &spec);
    spec.name = "secret";
    assert_ok(cluster_store_add_type(shelf.store, &spec, NULL, &secrets));

    assert_ok(cluster_loop_new(&wire.server));
    assert_ok(cluster_grain_serve(shelf.pages, wire.server, options));
    assert_error(cluster_grain_serve(shelf.pages, wire.server, NULL), -EEXIST);
    assert_ok(cluster_hub_new(wire.server, &hub, &wire.hub));
    start_server();
    test_defer(disconnect, NULL);

    assert_ok(cluster_loop_new(&wire.client));
    assert_ok(cluster_hub_connect(wire.client, hub.path, TEST_TIMEOUT_NS, &wire.peer));
}

static cluster_call *call_start(const char *name, uint64_t type, const char *text) {
    cluster_call *call;

    assert_ok(cluster_grain_call_new(wire.peer, "page", &call));
    assert_ok(cluster_grain_call_send(call, name, type, text, strlen(text), TEST_TIMEOUT_NS));
    return call;
}

/* Gives the reply, or the name of the error at the other end. */
static char *call_finish(cluster_call *call) {
    int r = cluster_call_wait(call, TEST_TIMEOUT_NS);
    size_t size;
    const char *bytes = cluster_call_result(call, &size);
    char *text = r == 0 ? test_format("%.*s", (int)size, bytes ?: "")
                        : test_format("%s", strerrorname_np(-cluster_grain_call_error(call)));

    cluster_call_free(call);
    return text;
}

#define call_page(name, type, text) call_finish(call_start(name, type, text))

static int call_simply(const char *type, const char *name, uint64_t message_type) {
    return cluster_grain_call(wire.peer, type, name, message_type, "x", 1, TEST_TIMEOUT_NS, NULL);
}

static void a_peer_calls_a_grain_by_type_and_name(void **state) {
    connect_to_pages(NULL);
    assert_ok(cluster_grain_bind(shelf.pages, "nick", cluster_grain_named("café")));
    assert_ok(call_simply("page", "café", PAGE_APPEND));
    assert_string_equal(call_page("nick", PAGE_APPEND, "y"), "xy");
    assert_string_equal(page_read(cluster_grain_named("café")), "xy");

    assert_string_equal(call_page("nick", PAGE_SPOIL, "z"), "ECONNRESET");
    assert_error(call_simply("page", "nick", PAGE_REFUSE), -EREMOTEIO);
    assert_contains(cluster_strerror(-EREMOTEIO), strerror(EDOM));
    assert_error(call_simply("secret", "nick", PAGE_READ), -ENOSYS);
    assert_contains(cluster_strerror(-ENOSYS), "\"secret\"");
}

static int admit_reading(cluster_peer *peer, const char *name, uint64_t type, void *userdata) {
    return type == PAGE_READ || strcmp(name, userdata) == 0 ? 0 : -EACCES;
}

static void the_server_chooses_what_it_admits(void **state) {
    connect_to_pages(SERVE_OPTIONS(.admit = admit_reading, .userdata = "public"));
    assert_string_equal(call_page("private", PAGE_APPEND, "x"), "EACCES");
    assert_int_equal(shelf_status().active, 0);
    assert_string_equal(call_page("private", PAGE_READ, ""), "");
    assert_string_equal(call_page("public", PAGE_APPEND, "x"), "x");
}

static void calls_are_bounded_in_size_and_number(void **state) {
    char *name = memset(test_alloc(CLUSTER_GRAIN_NAME_MAX + 2), 'n', CLUSTER_GRAIN_NAME_MAX + 1);

    connect_to_pages(SERVE_OPTIONS(.max_message_bytes = 4, .max_pending = 1));
    assert_error(call_simply("page", name, PAGE_READ), -ENAMETOOLONG);
    assert_string_equal(call_page(name + 1, PAGE_APPEND, "1234"), "1234");
    assert_string_equal(call_page("a", PAGE_APPEND, "12345"), "EMSGSIZE");

    cluster_call *pending = call_start("a", PAGE_KEEP, "");
    assert_string_equal(call_page("b", PAGE_READ, ""), "EAGAIN");
    wait_until(kept);
    cluster_message_free(atomic_exchange(&kept, NULL));
    assert_string_equal(call_finish(pending), "ECANCELED");
    assert_string_equal(call_page("b", PAGE_READ, ""), "");
}

static int call_raw(const void *arguments, size_t size) {
    return cluster_peer_call(wire.peer, cluster_method_id("cluster.grain.1/page"), arguments, size,
                             TEST_TIMEOUT_NS, NULL);
}

static void malformed_calls_reach_no_grain(void **state) {
    const char good[] = "\2ab\2\3xyz";
    uint8_t *long_name = memset(test_alloc(5004), 'n', 5002);

    connect_to_pages(NULL);
    for (size_t size = 0; size <= sizeof(good); size++) {
        if (size != strlen(good))
            assert_error(call_raw(good, size), -EBADMSG);
    }
    assert_error(call_raw("\2a\0\2\0", 5), -EBADMSG);
    assert_error(call_raw("\1\377\2\0", 4), -EBADMSG);
    assert_error(call_raw("\1a\2\377\377\377\377\17", 8), -EBADMSG);
    long_name[0] = 0x80 | 5000 % 128;
    long_name[1] = 5000 / 128;
    assert_error(call_raw(long_name, 5004), -EBADMSG);
    assert_int_equal(shelf_status().active, 0);

    assert_ok(call_raw(good, strlen(good)));
    assert_string_equal(page_read(cluster_grain_named("ab")), "xyz");
}

static void an_answer_may_come_after_the_caller_the_loop_and_the_store_are_gone(void **state) {
    connect_to_pages(NULL);
    cluster_call *call = call_start("a", PAGE_KEEP, "");

    wait_until(kept);
    cluster_call_free(call);
    disconnect(NULL);
    cluster_store_free(shelf.store);

    cluster_message *message = atomic_exchange(&kept, NULL);
    assert_ok(cluster_message_reply(message, "late", 4));
    cluster_message_free(message);
}

static void a_loop_outlasts_its_store_and_can_serve_the_next(void **state) {
    connect_to_pages(NULL);
    assert_string_equal(call_page("a", PAGE_APPEND, "x"), "x");
    shelf_open(NULL, PAGE());
    assert_error(call_simply("page", "a", PAGE_READ), -ENOSYS);

    stop_server();
    for (int i = 0; i < 3; i++) {
        assert_ok(cluster_grain_unserve(wire.server, "page"));
        assert_error(cluster_grain_unserve(wire.server, "page"), -ENOENT);
        assert_ok(cluster_grain_serve(shelf.pages, wire.server, NULL));
    }
    start_server();
    assert_string_equal(call_page("a", PAGE_APPEND, "y"), "xy");
}

static int admit_once(cluster_peer *peer, const char *name, uint64_t type, void *userdata) {
    return cluster_grain_unserve(cluster_peer_loop(peer), "page");
}

static void a_call_that_is_under_way_outlasts_its_service(void **state) {
    connect_to_pages(SERVE_OPTIONS(.admit = admit_once));
    assert_string_equal(call_page("a", PAGE_APPEND, "x"), "x");
    assert_error(call_simply("page", "a", PAGE_READ), -ENOSYS);
}

static void end_stalls(void *unused) {
    for (int i = 0; i < 8; i++)
        sem_post(&stalled);
}

static void one_peer_leaves_room_for_another_in_all_and_in_each_mailbox(void **state) {
    const char *names[] = {"a", "a", "b", "b"};
    cluster_call *calls[5];

    sem_init(&stalled, 0, 0);
    connect_to_pages(SERVE_OPTIONS(.max_pending = 8));
    test_defer(end_stalls, NULL);
    for (size_t i = 0; i < 4; i++) {
        calls[i] = call_start(names[i], PAGE_STALL, "");
        if (i == 1)
            assert_string_equal(call_page("a", PAGE_READ, ""), "EAGAIN");
    }
    assert_string_equal(call_page("c", PAGE_READ, ""), "EAGAIN");

    /* Calls are served in order, so after the second the first has been judged. */
    cluster_peer_unref(wire.peer);
    assert_ok(cluster_hub_connect(wire.client, test_path("hub"), TEST_TIMEOUT_NS, &wire.peer));
    calls[4] = call_start("a", PAGE_READ, "");
    assert_error(call_raw("", 0), -EBADMSG);

    end_stalls(NULL);
    for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
        assert_string_equal(call_finish(calls[i]), "");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_peer_calls_a_grain_by_type_and_name),
        TEST(the_server_chooses_what_it_admits),
        TEST(calls_are_bounded_in_size_and_number),
        TEST(malformed_calls_reach_no_grain),
        TEST(an_answer_may_come_after_the_caller_the_loop_and_the_store_are_gone),
        TEST(a_loop_outlasts_its_store_and_can_serve_the_next),
        TEST(a_call_that_is_under_way_outlasts_its_service),
        TEST(one_peer_leaves_room_for_another_in_all_and_in_each_mailbox),
    };

    return RUN_TESTS(tests);
}
