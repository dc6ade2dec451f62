/* A member's next process, started early and waiting in its join. */
#include <errno.h>
#include <signal.h>
#include <string.h>

#include "supervision_fixture.h"

static cluster_peer *form(const char *exec, const char *keys) {
    daemon_start(NULL);
    cluster_create("name: m\n" PATIENT "members:\n"
                   "  host: {%s}\n"
                   "  a: {%s, standby: true, %s}\n"
                   "channels: [{host: host, guest: a}]\n",
                   OURSELVES, exec ?: test_format("exec: [%s]", test_program("echo-plugin")), keys);
    return membership_peer(membership_join(membership_loop(), "m", "host"), "a");
}

static pid_t await_standby(pid_t other_than) {
    pid_t pid;

    wait_until((pid = member_standby("m", "a")) != 0 && pid != other_than);
    return pid;
}

static void await_answer_from(cluster_peer *peer, pid_t pid) {
    wait_until(call_echo(peer) == 0 && cluster_peer_pid(peer) == pid);
}

static void it_takes_over_without_the_backoff(void **state) {
    cluster_peer *peer =
        form(NULL, "restart: {backoff_base: 1h, backoff_max: 1h, window: 24h}, watchdog: 1h");
    pid_t standby = await_standby(0);

    wait_until(test_count_sleeps(standby) >= 0);
    assert_int_equal(test_count_mappings(standby, "memfd:"), 0);
    assert_int_equal(count_channels("m"), 1);

    crash("a", SIGKILL);
    await_answer_from(peer, standby);
    assert_int_equal(member_pid("m", "a"), standby);
    assert_int_equal(restarts_of("a"), 1);

    /* The hour has not been spared, only moved. */
    assert_int_equal(member_standby("m", "a"), 0);
    crash("a", SIGKILL);
    await_lifecycle("a", "backoff");
}

static void each_promotion_is_charged_to_the_budget(void **state) {
    cluster_peer *peer = form(NULL, "required: false, restart: {max_restarts: 2, backoff_base: 0}");
    pid_t standby = 0;

    for (int i = 0; i < 2; i++) {
        standby = await_standby(standby);
        crash("a", SIGKILL);
        await_answer_from(peer, standby);
    }

    standby = await_standby(standby);
    crash("a", SIGKILL);
    await_lifecycle("a", "failed");
    wait_until(!process_is_alive(standby));
}

static void one_that_dies_is_replaced_a_few_times_and_harms_nobody(void **state) {
    cluster_peer *peer = form(NULL, "restart: {max_restarts: 1, backoff_base: 1ms}");
    pid_t member = running_pid("a");
    pid_t first = await_standby(0);

    assert_syscall(kill(first, SIGKILL));
    assert_syscall(kill(await_standby(first), SIGKILL));
    daemon_await_output("it has none until its next start", 1);
    assert_int_equal(member_standby("m", "a"), 0);
    await_answer_from(peer, member);

    crash_and_await_restart("a", SIGKILL);
    await_standby(0);
}

static void commands_and_revokes_leave_none_behind(void **state) {
    form(NULL, "required: false");
    pid_t standby = await_standby(0);

    ctl_json("restart", "m", "a");
    assert_int_not_equal(running_pid("a"), standby);
    wait_until(!process_is_alive(standby));

    standby = await_standby(standby);
    ctl_json("stop", "m", "a");
    wait_until(!process_is_alive(standby));

    ctl_json("start", "m", "a");
    standby = await_standby(standby);
    ctl_json("revoke", "m", "a");
    wait_until(!process_is_alive(standby));

    ctl_json("reset", "m", "a");
    standby = await_standby(standby);
    assert_status(daemon_stop(SIGKILL), 128 + SIGKILL);
    wait_until(!process_is_alive(standby));
}

/* The first process joins. Each later one does `early` instead, and then never joins. */
static char *with_standby_that(const char *early) {
    return script("member", test_format("mkdir first 2>/dev/null && exec %s\n%s\nexec sleep 600",
                                        test_program("echo-plugin"), early));
}

static void it_has_no_rights_before_its_promotion(void **state) {
    form(with_standby_that(
             test_format("%s stop m a; echo \"stop gave $?\"", test_program("clusterctl"))),
         "caps: [control]");

    daemon_await_output("stop gave 1", 1);
    assert_contains(daemon_output(), "permission denied");
}

static void a_new_daemon_replaces_it_and_keeps_the_member(void **state) {
    cluster_peer *peer = form(with_standby_that(":"), "stop_timeout: 1s");
    pid_t member = running_pid("a");
    pid_t standby = await_standby(0);

    ctl_json("daemon-reexec");
    wait_until(!process_is_alive(standby));

    standby = await_standby(standby);
    daemon_stop(SIGKILL);
    daemon_start(NULL);
    wait_until(!process_is_alive(standby));

    await_standby(standby);
    await_answer_from(peer, member);
    assert_int_equal(restarts_of("a"), 0);

    /* This daemon ends before our membership would, and its revoke names us. */
    ctl_json_serving(cluster_peer_loop(peer), "revoke", "m");
}

static void it_is_refused_where_it_could_do_nothing(void **state) {
    assert_contains(
        ctl_fails("check", manifest_write("name: m\nmembers: {a: {" SLEEPER ", standby: true}}")),
        "needs `ready: join`");
    assert_contains(ctl_fails("check", manifest_write("name: m\nmembers: {a: {" SLEEPER
                                                      ", ready: join, standby: true, " NEVER "}}")),
                    "never restarted");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(it_takes_over_without_the_backoff),
        TEST(each_promotion_is_charged_to_the_budget),
        TEST(one_that_dies_is_replaced_a_few_times_and_harms_nobody),
        TEST(commands_and_revokes_leave_none_behind),
        TEST(it_has_no_rights_before_its_promotion),
        TEST(a_new_daemon_replaces_it_and_keeps_the_member),
        TEST(it_is_refused_where_it_could_do_nothing),
    };

    return RUN_TESTS(tests);
}
