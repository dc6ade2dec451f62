/*
 * The watchdog kills what hangs, and nothing else. To show that a member is not killed, a canary
 * that never kicks has a longer timeout: once that is dead, the member has outlived its own.
 */
#include <errno.h>
#include <signal.h>
#include <unistd.h>

#include "supervision_fixture.h"

#define WATCHED "watchdog: 600ms, required: false, " NEVER
#define CANARY  "canary: {" SLEEPER ", watchdog: 900ms, required: false, " NEVER "}"

static void assert_killed_by_the_watchdog(const char *role) {
    await_lifecycle(role, "failed");

    json_t *tombstones = select_where(events_of_kind("tombstone"), "role", role);
    assert_string_equal(text_at(json_array_get(tombstones, 0), "reason"), "watchdog");
}

static void form_kickers(void) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers:\n  keeper: {" SLEEPER "}\n  " CANARY "\n"
                 "  library: {%s, ready: join, " WATCHED "}\n  other: {%s, " WATCHED "}",
                 WARD("kick"), WARD("repeat"));
    await_lifecycle("library", "running");
    await_lifecycle("other", "running");
}

static void assert_kickers_outlive_the_canary(void) {
    assert_killed_by_the_watchdog("canary");
    assert_string_equal(lifecycle_of("library"), "running");
    assert_string_equal(lifecycle_of("other"), "running");
}

static void members_live_while_they_kick_and_are_killed_when_they_stop(void **state) {
    form_kickers();
    assert_kickers_outlive_the_canary();

    assert_syscall(kill(running_pid("library"), SIGSTOP));
    assert_syscall(kill(running_pid("other"), SIGSTOP));
    assert_killed_by_the_watchdog("library");
    assert_killed_by_the_watchdog("other");
}

/* The pause is the test's input, and has to be longer than the timeout. */
static void a_pause_of_the_daemon_or_of_everything_kills_no_healthy_member(void **state) {
    form_kickers();
    pid_t paused[] = {daemon_pid(), running_pid("library")};

    for (size_t i = 0; i < 2; i++)
        assert_syscall(kill(paused[i], SIGSTOP));
    sleep(1);
    assert_syscall(kill(paused[0], SIGCONT));
    assert_string_equal(lifecycle_of("library"), "running");
    assert_syscall(kill(paused[1], SIGCONT));
    assert_kickers_outlive_the_canary();
}

static void a_miss_is_restarted_and_charged_like_any_crash(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {" SLEEPER ", watchdog: 20ms,"
                   " restart: {max_restarts: 2, backoff_base: 1ms}}}");
    assert_contains(revoke_reason(), "did not kick its watchdog for 20ms, and its restart budget");
    assert_int_equal(restarts_of("a"), 2);
}

static void the_watchdog_begins_when_the_member_is_ready_and_tells_it_the_timeout(void **state) {
    char *body = test_format("sleep 0.1; echo $WATCHDOG_USEC >timeout; %s say READY=1; sleep 600",
                             test_program("ward"));

    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {%s, ready: notify, watchdog: 20ms, " NEVER "}}",
                   script("a", body));
    assert_killed_by_the_watchdog("a");
    assert_string_equal(test_read_file(test_path("timeout"), NULL), "20000\n");
}

static void a_member_registers_and_cancels_at_run_time(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers:\n  keeper: {" SLEEPER "}\n"
                 "  canary: {" SLEEPER ", watchdog: 900ms, required: false, after: [b], " NEVER
                 "}\n"
                 "  a: {%s, required: false, " NEVER "}\n  b: {%s, ready: join, " WATCHED "}\n"
                 "  parent: {%s, ready: join, " WATCHED "}",
                 WARD("register"), WARD("cancel"), WARD("fork"));

    assert_killed_by_the_watchdog("a");
    assert_killed_by_the_watchdog("canary");
    assert_string_equal(lifecycle_of("b"), "running");

    /* The kicks of a forked child say nothing about its parent. */
    assert_killed_by_the_watchdog("parent");
}

static void a_kick_makes_no_system_call(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {%s, watchdog: 1h, " NEVER "}}", WARD("silent"));
    revoke_reason();
    assert_string_equal(text_at(only_event("exit"), "reason"), "exited with status 0");
}

static void a_member_from_outside_can_have_no_watchdog(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {host: {%s}}", OURSELVES);
    cluster_member *member = membership_join(membership_loop(), "m", "host");

    assert_error(cluster_member_watchdog_register(member, CLUSTER_SEC), -EOPNOTSUPP);
    cluster_member_watchdog_kick(member);
    assert_ok(cluster_member_status(member));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(members_live_while_they_kick_and_are_killed_when_they_stop),
        TEST(a_pause_of_the_daemon_or_of_everything_kills_no_healthy_member),
        TEST(a_miss_is_restarted_and_charged_like_any_crash),
        TEST(the_watchdog_begins_when_the_member_is_ready_and_tells_it_the_timeout),
        TEST(a_member_registers_and_cancels_at_run_time),
        TEST(a_kick_makes_no_system_call),
        TEST(a_member_from_outside_can_have_no_watchdog),
    };

    return RUN_TESTS(tests);
}
