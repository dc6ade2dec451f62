/* The audit trail: what is in it, its schema, its bound, and following it. */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "raw_member.h"
#include "support/schema.h"

#define FILE_MAX (2 * MIB)

static char *kinds_in(const json_t *events) {
    char *kinds = "";

    for (size_t i = 0; i < json_array_size(events); i++)
        kinds = test_format("%s%s ", kinds, text_at(json_array_get(events, i), "kind"));
    return kinds;
}

static json_t *list_of(json_t *value) {
    json_t *list = parse_json("[]");

    json_array_append(list, value);
    return list;
}

static void every_step_of_a_clusters_life_is_recorded_in_order(void **state) {
    cluster_member *member;

    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {%s}}", OURSELVES);
    ctl_fails("join", "m", "nobody", "--", "true");
    assert_ok(membership_try(membership_loop(), "m", "a", &member));
    cluster_member_free(member);
    await_member("m", "a", "state", "departed");
    ctl_json("revoke", "m", "--reason", "tidy \033[2J\xff");
    ctl_json("reset", "m");

    json_t *events = ctl_json("events");
    assert_string_equal(kinds_in(events),
                        "create denial join active departure revoke create reset ");
    for (size_t i = 0; i < json_array_size(events); i++)
        assert_int_equal(number_at(json_array_get(events, i), "sequence"), i + 1);
    assert_int_equal(number_at(json_array_get(events, 2), "pid"), getpid());
    assert_int_equal(number_at(field(json_array_get(events, 5), "by"), "uid"), geteuid());

    char *text = assert_status(ctl("events", "m"), 0).out;
    assert_contains(text, "departure m generation=1 role=a instance=0 incarnation=1");
    assert_null(strchr(text, '\033'));
    assert_string_equal(assert_status(ctl("events", "another"), 0).out, "");
}

static void events_and_reports_match_their_schemas(void **state) {
    cluster_peer *extra;
    cluster_call *call;

    daemon_start(NULL);
    json_t *statuses = list_of(cluster_create("name: m\nmembers: {host: {%s}, a: {exec: [%s]}}\n"
                                              "channels: [{host: host, guest: a}]",
                                              OURSELVES, test_program("puppet")));
    cluster_loop *loop = membership_loop();
    cluster_member *member = membership_join(loop, "m", "host");
    cluster_peer *peer = membership_peer(member, "a");

    assert_ok(cluster_member_open_channel(member, peer, &extra));
    cluster_peer_unref(extra);
    ctl_json("call", "m", "a", "1");
    ctl_fails("join", "m", "a", "--", "true");
    json_t *records = list_of(ctl_json("record", "m"));

    assert_ok(cluster_peer_call(peer, 1, test_alloc(4096), 4096, TEST_TIMEOUT_NS, &call));
    json_t *revokes = list_of(ctl_json("revoke", "m", "a"));
    cluster_call_free(call);
    serve_until(loop, json_array_size(events_of_kind("proof")) == 2);

    json_array_append(revokes, ctl_json("revoke", "m", "--channel", "host:a"));
    json_array_append(statuses, ctl_json("reset", "m", "a"));
    json_array_append(revokes, ctl_json_serving(loop, "revoke", "m"));
    json_array_append(statuses, ctl_json("status", "m"));
    wait_until(json_array_size(events_of_kind("exit")) > 0);

    json_t *events = ctl_json("events");
    assert_all_match_schema(events, "event", "");
    assert_all_match_schema(statuses, "reports", "status");
    assert_all_match_schema(revokes, "reports", "revoke");
    assert_all_match_schema(records, "reports", "record");
    assert_all_match_schema(list_of(ctl_json("list")), "reports", "list");
}

static void a_follower_sees_the_past_and_then_each_new_event(void **state) {
    daemon_start(NULL);
    cluster_create("name: first\nmembers: {a: {%s}}", OURSELVES);

    struct child *follower =
        child_start(ARGV(test_program("clusterctl"), "events", "--follow", "--json"));
    assert_string_equal(text_at(parse_json(child_wait_line(follower, "create")), "cluster"),
                        "first");

    ctl_fails("join", "first", "nobody", "--", "true");
    ctl_json("revoke", "first");
    assert_int_equal(number_at(parse_json(child_wait_line(follower, "kind")), "sequence"), 2);
    assert_int_equal(number_at(parse_json(child_wait_line(follower, "kind")), "sequence"), 3);

    assert_status(daemon_stop(SIGTERM), 0);
    assert_contains(assert_status(child_wait(follower), 1).err, "clusterd has stopped");
}

static void the_next_daemon_carries_the_trail_on_past_a_torn_line(void **state) {
    char *log = test_path("run/history/events");

    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {%s}}", OURSELVES);
    daemon_stop(SIGKILL);
    test_write_text(log, test_format("%s{\"sequence\":2,\"ver", test_read_file(log, NULL)));

    daemon_start(NULL);

    json_t *events = ctl_json("events");
    assert_string_equal(kinds_in(events), "create adoption ");
    assert_int_equal(number_at(json_array_get(events, 1), "sequence"), 2);
    assert_int_equal(number_at(json_array_get(events, 1), "generation"), 1);
}

static off_t size_in_history(const char *name) {
    struct stat status;

    assert_syscall(stat(test_path(test_format("run/history/%s", name)), &status));
    return status.st_size;
}

/* Asks again and again, each time for an event of about a kilobyte. */
static void repeat_request(int socket, struct control_message *question, size_t times) {
    memset(question->request.text, 'x', 900);
    for (size_t i = 0; i < times; i++) {
        CLEANUP(control_message_deinit) struct control_message answer = {0};

        raw_send(socket, question);
        assert_ok(control_next(socket, test_deadline(), &answer));
    }
}

static void the_trail_is_bounded_and_denials_cannot_push_the_rest_out(void **state) {
    struct control_message question = {
        .type = CONTROL_REQUEST,
        .request = {.operation = "revoke", .cluster = "m", .role = "b", .wait = true},
    };

    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {exec: [sleep, '600']}, b: {%s, required: false}}",
                 OURSELVES);
    size_t before = json_array_size(ctl_json("events"));
    int socket = raw_connect(NULL);

    struct control_message denied = question;
    denied.request.generation = 99;
    memset(denied.request.role, '\1', sizeof(denied.request.role) - 1);
    repeat_request(socket, &denied, 9000);
    assert_in_range(size_in_history("denials.old"), FILE_MAX / 2, FILE_MAX);
    assert_in_range(size_in_history("denials"), 1, FILE_MAX);
    assert_contains(test_read_file(test_path("run/history/events"), NULL), "\"create\"");

    repeat_request(socket, &question, 4200);
    assert_in_range(size_in_history("events.old"), FILE_MAX / 2, FILE_MAX);
    assert_in_range(size_in_history("events"), 1, FILE_MAX);

    json_t *events = ctl_json("events");
    assert_true(json_array_size(events) < 9000 + 4200);
    assert_int_equal(number_at(json_array_get(events, json_array_size(events) - 1), "sequence"),
                     before + 9000 + 4200);
}

static void a_members_comings_and_goings_cannot_push_the_rest_out(void **state) {
    cluster_loop *loop = membership_loop();

    daemon_start(NULL);
    cluster_form("name: m\nmembers: {a: {exec: [sleep, '600']}, b: {%s, required: false}}",
                 OURSELVES);
    off_t before = size_in_history("events");

    for (size_t i = 0; i < 3; i++) {
        cluster_member *member;

        assert_ok(membership_try(loop, "m", "b", &member));
        cluster_member_free(member);
        await_member("m", "b", "state", "departed");
    }
    assert_int_equal(json_array_size(events_of_kind("departure")), 3);
    assert_int_equal(size_in_history("events"), before);
}

static void a_revoke_goes_through_when_nothing_can_be_written(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\n" PATIENT "members: {a: {exec: [%1$s]}, b: {exec: [%1$s]}}\n"
                 "channels: [{host: a, guest: b}]",
                 test_program("echo-plugin"));

    /* The limit below holds for its stderr too, so the logs have to be longer than what it says. */
    ctl_json("restart", "m", "a");
    ctl_json("restart", "m", "b");
    size_t recorded = json_array_size(ctl_json("events"));

    /* Put a folder where the ledger is drafted, and keep the logs from growing by a whole line. */
    struct rlimit size = {min_u64(size_in_history("events"), size_in_history("members")) + 10,
                          RLIM_INFINITY};
    assert_syscall(mkdir(test_path("run/history/.draft"), 0700));
    assert_syscall(prlimit(daemon_pid(), RLIMIT_FSIZE, &size, NULL));

    assert_string_equal(dump_at(ctl_json("revoke", "m"), "proven"), "true");
    daemon_await_output("events are being lost", 1);
    daemon_await_output("a later clusterd will not know", 1);

    size.rlim_cur = RLIM_INFINITY;
    assert_syscall(prlimit(daemon_pid(), RLIMIT_FSIZE, &size, NULL));
    assert_contains(ctl_fails("reset", "m"), "cannot write");
    assert_string_equal(cluster_state("m"), "revoked");
    assert_true(number_at(json_array_get(ctl_json("events"), recorded), "sequence") >
                (long long)recorded + 1);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(every_step_of_a_clusters_life_is_recorded_in_order),
        TEST(events_and_reports_match_their_schemas),
        TEST(a_follower_sees_the_past_and_then_each_new_event),
        TEST(the_next_daemon_carries_the_trail_on_past_a_torn_line),
        TEST(the_trail_is_bounded_and_denials_cannot_push_the_rest_out),
        TEST(a_members_comings_and_goings_cannot_push_the_rest_out),
        TEST(a_revoke_goes_through_when_nothing_can_be_written),
    };

    return RUN_TESTS(tests);
}
