/* A caller on the bus has the rights that it has on the socket, and can hold only so much. */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bus_fixture.h"
#include "raw_member.h"

#define FORMING "name: slow\nmembers: {late: {principal: {uid: 1}}}"
#define AT_ONCE 64

static void a_stranger_may_do_nothing_and_learns_nothing(void **state) {
    bus_start_with_daemon();
    const char *path = manifest_write(SLEEPER("nap"));
    ctl_json("create", "--wait", path);

    denied_to(NOBODY, CALL("List"));
    denied_to(NOBODY, CALL("Status", "s", "nap"));
    denied_to(NOBODY, CALL("Restart", "ss", "nap", ""));
    denied_to(NOBODY, CALL("Revoke", "sss", "nap", "", ""));
    denied_to(NOBODY, CALL("Create", "sayayb", path, "0", "0", "0"));
    denied_to(NOBODY, CALL("CreateFromFile", "sb", path, "0"));
    denied_to(NOBODY, CALL("Subscribe"));
    denied_to(NOBODY, GET("nap/sleeper/0", MEMBER, "Pid"));
    assert_string_equal(run_as(NOBODY, GET("nap", CLUSTER, "State")).err,
                        run_as(NOBODY, GET("other", CLUSTER, "State")).err);

    const char *tree = run_as(NOBODY, ARGV("busctl", "tree", "--list", NAME)).out;
    assert_contains(tree, ROOT);
    assert_null(strstr(tree, "nap"));

    json_t *denial =
        json_array_get(select_where(events_of_kind("denial"), "operation", "revoke"), 0);
    assert_int_equal(number_at(field(denial, "by"), "uid"), NOBODY);
    assert_string_equal(cluster_state("nap"), "active");
}

static void a_member_is_only_its_role_though_it_is_root(void **state) {
    bus_start_with_daemon();
    cluster_form(SLEEPER("nap"));
    test_write_text(test_path("ask"),
                    "ask() { busctl call " NAME " " ROOT " " MANAGER " \"$@\" >/dev/null 2>&1; "
                    "echo \"$* gave $?\"; }\n"
                    "ask List; ask Status s nap; ask Status s own; ask Revoke sss own '' ''\n"
                    "exec sleep 600\n");
    cluster_form("name: own\nmembers: {m: {exec: [sh, %s], caps: [read], "
                 "env: {DBUS_SYSTEM_BUS_ADDRESS: '%s'}}}",
                 test_path("ask"), getenv("DBUS_SYSTEM_BUS_ADDRESS"));

    daemon_await_output("List gave 1\nStatus s nap gave 1\nStatus s own gave 0\n"
                        "Revoke sss own   gave 1\n",
                        1);
    assert_string_equal(text_at(field(json_array_get(events_of_kind("denial"), 0), "by"), "role"),
                        "m");
}

static void a_policy_decides_what_a_group_sees_and_hears(void **state) {
    bus_start(NULL);
    daemon_start_on("system", "--manifest",
                    manifest_write("name: p\napplies_to: [seen]\n"
                                   "rules: [{groups: [%d], allow: [read, control]}]",
                                   NOBODY));
    bus_await_daemon();
    struct child *entitled = listener_start(NOBODY, true);
    struct child *root = listener_start(0, true);

    cluster_form(SLEEPER("hidden"));
    cluster_form(SLEEPER("seen"));
    assert_string_equal(assert_status(run_as(NOBODY, CALL("List")), 0).out,
                        "a(stso) 1 \"seen\" 1 \"active\" \"" ROOT "/cluster/seen\"\n");
    assert_status(run_as(NOBODY, CALL("Restart", "ss", "seen", "")), 0);
    denied_to(NOBODY, CALL("Revoke", "sss", "seen", "", ""));
    denied_to(NOBODY, GET("hidden", CLUSTER, "State"));

    ctl_json("revoke", "hidden");
    child_wait_line(root, " State revoked");
    const char *heard = listener_finish(entitled);
    assert_contains(heard, "ClusterAdded " ROOT " seen");
    assert_null(strstr(heard, "hidden"));
}

/* To the daemon this looks like a number that has passed to another user's process. */
static int call_as_another_user_than_connected(void *unused) {
    sd_bus *bus = bus_connect();

    assert_true(sd_bus_call_method(bus, NAME, ROOT, MANAGER, "List", NULL, NULL, "") >= 0);
    become_user(NOBODY);
    return -sd_bus_call_method(bus, NAME, ROOT, MANAGER, "List", NULL, NULL, "");
}

static void a_call_whose_sender_cannot_be_held_is_refused(void **state) {
    bus_start_with_daemon();
    cluster_form(SLEEPER("nap"));
    assert_status(child_wait(child_fork(call_as_another_user_than_connected, NULL)), EACCES);

    assert_syscall(kill(daemon_pid(), SIGSTOP));
    succeeds(ARGV("busctl", "--expect-reply=no", "call", NAME, ROOT, MANAGER, "Revoke", "sss",
                  "nap", "", ""));
    assert_syscall(kill(daemon_pid(), SIGCONT));
    assert_string_equal(succeeds(GET("nap", CLUSTER, "State")), "s \"active\"\n");
}

static int count_answer(sd_bus_message *reply, void *counts, sd_bus_error *unused) {
    ((int *)counts)[sd_bus_message_is_method_error(reply, SD_BUS_ERROR_LIMITS_EXCEEDED) > 0]++;
    return 1;
}

static void a_flood_of_calls_is_bounded_and_all_are_answered(void **state) {
    int *counts = test_alloc(2 * sizeof(int));

    bus_start_with_daemon();
    sd_bus *bus = bus_connect();

    assert_syscall(kill(daemon_pid(), SIGSTOP));
    for (int i = 0; i < 300; i++)
        assert_true(sd_bus_call_method_async(bus, NULL, NAME, ROOT, MANAGER, "List", count_answer,
                                             counts, "") >= 0);
    assert_true(sd_bus_call_method(bus, "org.freedesktop.DBus", "/", "org.freedesktop.DBus",
                                   "GetId", NULL, NULL, "") >= 0);
    assert_syscall(kill(daemon_pid(), SIGCONT));

    wait_until(({
        while (sd_bus_process(bus, NULL) > 0)
            continue;
        counts[0] + counts[1] == 300;
    }));
    assert_int_equal(counts[0], 128);
    succeeds(CALL("List"));
}

static void spend_rate_on_the_socket(int socket, uint64_t deadline) {
    const struct control_message request = {CONTROL_REQUEST, 1, .request = {"status", "absent"}};
    struct control_message answer;

    do {
        for (int i = 0; i < AT_ONCE; i++)
            raw_send(socket, &request);
        for (int i = 0; i < AT_ONCE; i++)
            assert_ok(control_next(socket, deadline, &answer));
    } while (answer.failure.error != -EDQUOT);
}

static int note_answer(sd_bus_message *reply, void *counts, sd_bus_error *unused) {
    if (sd_bus_message_is_method_error(reply, NULL))
        assert_contains(sd_bus_message_get_error(reply)->message, "500 a second");
    return count_answer(reply, counts, NULL);
}

/* The calls on the bus are too few to spend the burst by themselves. */
static int call_after_a_flood(void *unused) {
    uint64_t deadline = test_deadline();
    int counts[2] = {0}, n_calls = 0;

    become_user(NOBODY);
    sd_bus *bus = bus_connect();
    int socket = raw_connect(NULL);

    while (counts[1] == 0) {
        spend_rate_on_the_socket(socket, deadline);
        for (int i = 0; i < AT_ONCE; i++, n_calls++)
            assert_true(sd_bus_call_method_async(bus, NULL, NAME, ROOT, MANAGER, "List",
                                                 note_answer, counts, "") >= 0);
        while (counts[0] + counts[1] < n_calls)
            if (assert_ok(sd_bus_process(bus, NULL)) == 0)
                assert_true(sd_bus_wait(bus, TEST_TIMEOUT_NS / 1000) > 0);
        assert_true(n_calls < 2000);
    }
    wait_until(sd_bus_call_method(bus, NAME, ROOT, MANAGER, "List", NULL, NULL, "") >= 0);
    return 0;
}

static void the_bus_and_the_socket_share_a_users_rate(void **state) {
    skip_unless_root("call as another user");
    bus_start(NULL);
    daemon_start_on("system", "--manifest",
                    manifest_write("name: p\napplies_to: daemon\n"
                                   "rules: [{users: [%d], allow: [read]}]",
                                   NOBODY));
    bus_await_daemon();
    shared_program("clusterctl");
    assert_status(child_wait(child_fork(call_after_a_flood, NULL)), 0);
}

static int subscribe(sd_bus *bus, const char *method) {
    return sd_bus_call_method(bus, NAME, ROOT, MANAGER, method, NULL, NULL, "");
}

static void subscriptions_are_bounded_and_end_with_their_connection(void **state) {
    sd_bus *buses[32];

    bus_start_with_daemon();
    for (size_t i = 0; i < 32; i++)
        assert_true(subscribe(buses[i] = bus_connect(), "Subscribe") >= 0);
    assert_true(subscribe(buses[0], "Subscribe") >= 0);

    sd_bus *another = bus_connect();
    assert_int_equal(subscribe(another, "Subscribe"), -ENOBUFS);
    assert_true(subscribe(buses[0], "Unsubscribe") >= 0);
    assert_true(subscribe(another, "Subscribe") >= 0);

    assert_int_equal(subscribe(buses[0], "Subscribe"), -ENOBUFS);
    sd_bus_close(buses[1]);
    wait_until(subscribe(buses[0], "Subscribe") >= 0);
}

static size_t count_pidfds(void) {
    const char *listing = succeeds(ARGV("ls", "-l", test_format("/proc/%d/fd", daemon_pid())));
    size_t count = 0;

    for (; (listing = strstr(listing, "pidfd")); listing++)
        count++;
    return count;
}

static void a_caller_that_leaves_while_it_waits_is_forgotten(void **state) {
    bus_start_with_daemon();

    struct child *caller = child_start(CALL("CreateFromFile", "sb", manifest_write(FORMING), "1"));
    wait_until(ctl("status", "slow").status == 0);
    wait_until(count_pidfds() == 1);

    child_signal(caller, SIGKILL);
    wait_until(count_pidfds() == 0);
    assert_string_equal(cluster_state("slow"), "forming");
}

static void a_subscriber_that_loses_its_policy_is_told_that_the_cluster_is_gone(void **state) {
    char *policy = test_path("deploy/p.yaml");
    char *const *apply =
        ARGV(test_program("clusterctl"), "apply", "--state-dir", test_path("state"), "--trust-dir",
             test_path("trust"), test_path("deploy"));

    bus_start(NULL);
    ctl_json("init", "--state-dir", test_path("state"));
    daemon_start_on("system", "--state-dir", test_path("state"));
    bus_await_daemon();
    test_write_text(policy, test_format("version: 1\nname: p\napplies_to: [nap]\n"
                                        "rules: [{users: [%d], allow: [read]}]\n",
                                        NOBODY));
    manifest_sign(policy);
    succeeds(apply);

    struct child *listener = listener_start(NOBODY, true);
    cluster_form(SLEEPER("nap"));
    child_wait_line(listener, "ClusterAdded " ROOT " nap");

    assert_syscall(unlink(policy));
    succeeds(apply);
    denied_to(NOBODY, CALL("Status", "s", "nap"));
    ctl_json("revoke", "nap");
    child_wait_line(listener, "ClusterRemoved " ROOT " nap");
    assert_null(strstr(listener_finish(listener), "revok"));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_stranger_may_do_nothing_and_learns_nothing),
        TEST(a_member_is_only_its_role_though_it_is_root),
        TEST(a_policy_decides_what_a_group_sees_and_hears),
        TEST(a_call_whose_sender_cannot_be_held_is_refused),
        TEST(a_flood_of_calls_is_bounded_and_all_are_answered),
        TEST(the_bus_and_the_socket_share_a_users_rate),
        TEST(subscriptions_are_bounded_and_end_with_their_connection),
        TEST(a_caller_that_leaves_while_it_waits_is_forgotten),
        TEST(a_subscriber_that_loses_its_policy_is_told_that_the_cluster_is_gone),
    };

    return RUN_TESTS(tests);
}
