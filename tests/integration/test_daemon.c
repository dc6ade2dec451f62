/* The main job from end to end, and the daemon's own life; once on each of its event loops. */

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "programs/puppet.h"
#include "support/membership.h"

static char *pair_manifest(const char *plugin) {
    return manifest_write("name: pair\n" PATIENT "members:\n"
                          "  host: {%s}\n"
                          "  plugin: {exec: [%s], restart: {backoff_base: 1ms}}\n"
                          "channels: [{host: host, guest: plugin}]",
                          OURSELVES, plugin);
}

static char *list_folder(const char *path) {
    return assert_status(test_run(ARGV("ls", "-A", path)), 0).out;
}

static void the_event_loop_is_epoll_only_where_io_uring_is_refused(void **state) {
    const char *log = child_stderr(daemon_start(NULL));

    if (!daemon_no_io_uring && strstr(log, "io_uring is not available"))
        test_skip("skipped: this machine refuses io_uring");
    assert_contains(log, daemon_no_io_uring ? ", on epoll" : ", on io_uring");
}

static void a_crashed_plugin_is_restarted_and_the_same_peer_reaches_it(void **state) {
    cluster_call *call;

    daemon_start(NULL);
    ctl_json("create", pair_manifest(test_program("puppet")));

    cluster_member *member = membership_join(membership_loop(), "pair", "host");
    cluster_peer *plugin = membership_peer(member, "plugin");
    pid_t first = member_pid("pair", "plugin");

    assert_ok(call_echo(plugin));
    assert_int_equal(cluster_peer_pid(plugin), first);
    assert_true(cluster_member_is_host(member, plugin));

    assert_ok(cluster_call_new(plugin, PUPPET_NEVER_ANSWER, &call));
    assert_ok(cluster_call_send(call, NULL, 0, TEST_TIMEOUT_NS));
    daemon_await_output("plugin was asked", 1);
    assert_syscall(kill(first, SIGKILL));
    assert_error(cluster_call_wait(call, TEST_TIMEOUT_NS), -ECONNRESET);
    cluster_call_free(call);

    assert_ok(call_echo(plugin));
    json_t *status = member_status("pair", "plugin");
    assert_int_not_equal(number_at(status, "pid"), first);
    assert_int_equal(number_at(status, "restarts"), 1);
    assert_string_equal(text_at(status, "lifecycle"), "running");
    assert_int_equal(count_channels("pair"), 1);
}

static void a_revoke_is_proven_and_a_plugin_exits_with_0(void **state) {
    daemon_start(NULL);
    ctl_json("create", pair_manifest(test_program("echo-plugin")));

    cluster_loop *loop = membership_loop();
    cluster_member *member = membership_join(loop, "pair", "host");
    cluster_peer *plugin = membership_peer(member, "plugin");
    assert_ok(call_echo(plugin));

    json_t *outcome = ctl_json_serving(loop, "revoke", "pair", "--reason", "enough");
    assert_string_equal(dump_at(outcome, "proven"), "true");
    assert_string_equal(dump_at(outcome, "killed"), "[]");
    assert_string_equal(dump_at(outcome, "pending"), "[]");

    assert_error(call_echo(plugin), -EKEYREVOKED);
    assert_int_equal(cluster_loop_run(loop), 0);
    assert_error(cluster_member_status(member), -EKEYREVOKED);
    assert_contains(cluster_strerror(-EKEYREVOKED), "enough");
    assert_int_equal(test_count_mappings(0, "pair:host:plugin"), 0);

    assert_true(json_is_null(field(await_member("pair", "plugin", "lifecycle", "stopped"), "pid")));
    assert_string_equal(text_at(json_array_get(events_of_kind("exit"), 0), "reason"),
                        "exited with status 0");
    assert_string_equal(text_at(json_array_get(ctl_json("list"), 0), "state"), "revoked");
    assert_contains(assert_status(ctl("status", "pair"), 0).out, "Reason: enough");
}

static void check_orderly_stop(int signal) {
    daemon_start(NULL);
    cluster_form("name: all\n" PATIENT "members:\n"
                 "  a: {exec: [%1$s]}\n"
                 "  b: {exec: [%1$s]}\n"
                 "  plain: {exec: [sleep, '600']}\n"
                 "  deaf: {exec: [%1$s, --deaf, --linger], stop_timeout: 50ms}\n"
                 "channels: [{host: a, guest: b}]",
                 test_program("puppet"));
    daemon_await_output(" connected ", 2);
    daemon_await_output("deaf joined", 1);
    json_t *members = field(ctl_json("status", "all"), "members");

    assert_status(daemon_stop(signal), 0);
    assert_contains(daemon_output(), "a ended EKEYREVOKED");
    assert_contains(daemon_output(), "b ended EKEYREVOKED");
    for (size_t i = 0; i < json_array_size(members); i++)
        assert_false(process_is_alive((pid_t)number_at(json_array_get(members, i), "pid")));
    assert_string_equal(list_folder(test_path("run")), "history\n");
}

static void sigterm_revokes_and_stops_everything_and_leaves_only_the_history(void **state) {
    check_orderly_stop(SIGTERM);
}

static void sigint_does_the_same(void **state) {
    check_orderly_stop(SIGINT);
}

/* The sum over its threads of how often each has been taken off a processor. */
static long count_switches(pid_t pid) {
    char *script =
        test_format("awk '/ctxt_switches/ {n += $2} END {print n}' /proc/%d/task/*/status", pid);

    return strtol(assert_status(test_run(ARGV("sh", "-c", script)), 0).out, NULL, 10);
}

static bool sleeps_a_while(pid_t pid) {
    long before = count_switches(pid);

    usleep(200000);
    return count_switches(pid) == before;
}

static void an_idle_daemon_is_never_woken(void **state) {
    daemon_start(NULL);
    cluster_form("name: idle\nmembers: {a: {exec: [%1$s]}, b: {exec: [%1$s], instances: 4}}\n"
                 "channels: [{host: a, guest: b}]",
                 test_program("puppet"));
    daemon_await_output("a connected b", 4);
    wait_until(sleeps_a_while(daemon_pid()));
}

static void restarts_and_revokes_leak_no_descriptor(void **state) {
    daemon_start(NULL);
    size_t before = test_count_descriptors(daemon_pid());

    cluster_form("name: churn\n" PATIENT "members:\n"
                 "  a: {exec: [%1$s]}\n"
                 "  b: {exec: [%1$s], restart: {max_restarts: 99, backoff_base: 0s}}\n"
                 "channels: [{host: a, guest: b}]",
                 test_program("puppet"));
    for (size_t i = 1; i <= 10; i++) {
        daemon_await_output("b connected a", i);
        assert_syscall(kill(member_pid("churn", "b"), SIGKILL));
    }
    ctl_json("revoke", "churn");
    wait_until(test_count_descriptors(daemon_pid()) == before);
    assert_string_equal(list_folder(test_path("run/pages")), "@journal\n");
}

static void it_works_as_an_ordinary_user(void **state) {
    uid_t uid = geteuid() == 0 ? TEST_UID : 0;

    daemon_start(&(struct daemon_options){.uid = uid});
    char *manifest =
        manifest_write("name: mine\n" PATIENT "members: {a: {exec: [%1$s]}, b: {exec: [%1$s]}}\n"
                       "channels: [{host: a, guest: b}]",
                       shared_program("puppet"));
    assert_status(ctl_as(uid, "create", "--wait", manifest), 0);
    daemon_await_output(" connected ", 2);

    struct outcome revoke = assert_status(ctl_as(uid, "revoke", "mine"), 0);
    assert_string_equal(revoke.out,
                        "Revoked mine.\nProven: the kernel has sealed every channel.\n");
}

static void the_runtime_folder_may_have_a_long_path(void **state) {
    char *folder = test_path(test_format("%0200d/%0200d", 0, 1));

    daemon_start(&(struct daemon_options){.runtime_dir = folder});
    ctl_json("create", pair_manifest(test_program("puppet")));
    assert_ok(
        call_echo(membership_peer(membership_join(membership_loop(), "pair", "host"), "plugin")));
}

static void a_second_daemon_in_the_folder_is_refused_and_harms_nothing(void **state) {
    daemon_start(NULL);
    cluster_form("name: one\nmembers: {a: {exec: [sleep, '600']}}");

    assert_contains(assert_status(child_wait(daemon_launch(NULL)), 1).err,
                    "another clusterd is running");
    assert_string_equal(cluster_state("one"), "active");
    assert_string_equal(list_folder(test_path("run/pages")), "@journal\none.1\n");
}

static void manifests_on_the_command_line_start_all_or_none(void **state) {
    char *mark = test_path("started");
    char *one = manifest_write(
        "name: one\nmembers: {a: {exec: [sh, -c, 'touch %s; exec sleep 600']}}", mark);
    char *two = manifest_write("name: two\nmembers: {a: {exec: [sleep, '600']}}");
    char *bad = manifest_write("name: bad\nmembers: {a: {exec: [/no/such/program]}}");

    struct outcome refused = child_wait(
        daemon_launch(&(struct daemon_options){.arguments = ARGV("--manifest", one, bad)}));
    assert_contains(assert_status(refused, 1).err, "/no/such/program");
    assert_false(test_exists(mark));

    daemon_start(&(struct daemon_options){.arguments = ARGV("--manifest", one, two)});
    await_state("one", "active");
    await_state("two", "active");
    assert_int_equal(number_at(ctl_json("status", "one"), "generation"), 1);
}

static void wrong_usage_exits_with_2(void **state) {
    char *const *const cases[] = {ARGV("--bogus"), ARGV("--runtime-dir"), ARGV("stray.yaml")};

    for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
        struct child *daemon = daemon_launch(&(struct daemon_options){.arguments = cases[i]});

        assert_contains(assert_status(child_wait(daemon), 2).err, cases[i][0]);
    }
    assert_false(test_exists(test_path("run")));
}

int main(void) {
    const struct CMUnitTest on_either_loop[] = {
        TEST(the_event_loop_is_epoll_only_where_io_uring_is_refused),
        TEST(a_crashed_plugin_is_restarted_and_the_same_peer_reaches_it),
        TEST(a_revoke_is_proven_and_a_plugin_exits_with_0),
        TEST(sigterm_revokes_and_stops_everything_and_leaves_only_the_history),
        TEST(an_idle_daemon_is_never_woken),
        TEST(restarts_and_revokes_leak_no_descriptor),
        TEST(it_works_as_an_ordinary_user),
    };
    const struct CMUnitTest on_one[] = {
        TEST(sigint_does_the_same),
        TEST(the_runtime_folder_may_have_a_long_path),
        TEST(a_second_daemon_in_the_folder_is_refused_and_harms_nothing),
        TEST(manifests_on_the_command_line_start_all_or_none),
        TEST(wrong_usage_exits_with_2),
    };

    int failed = RUN_TESTS(on_either_loop) + RUN_TESTS(on_one);
    daemon_no_io_uring = true;
    return failed + RUN_TESTS(on_either_loop);
}
