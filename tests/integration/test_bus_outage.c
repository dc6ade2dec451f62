/* The daemon without its bus: one that is absent, dies, hangs or turns it away. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bus_fixture.h"
#include "machine.h"
#include "support/systemd.h"

static const char *obstacle(void) {
    return json_string_value(field(feature("dbus"), "reason")) ?: "";
}

/* Crashes a member, which the daemon must notice and mend. */
static void check_supervision(void) {
    pid_t pid = member_pid("nap", "sleeper");

    assert_true(pid > 0);
    assert_syscall(kill(pid, SIGKILL));
    wait_until(member_pid("nap", "sleeper") != pid);
    await_member("nap", "sleeper", "lifecycle", "running");
}

static void a_daemon_that_is_not_told_stays_off_the_bus(void **state) {
    bus_start(NULL);
    daemon_start(NULL);

    assert_contains(obstacle(), "--bus");
    assert_null(strstr(succeeds(ARGV("busctl", "list")), "clusterd"));
    assert_contains(assert_status(test_run(ARGV(test_program("clusterd"), "--bus", "x")), 2).err,
                    "system or session");
}

static void an_address_that_cannot_name_callers_is_not_used(void **state) {
    setenv("DBUS_SESSION_BUS_ADDRESS", "unixexec:path=/bin/false", 1);
    daemon_start_on("session");
    assert_contains(obstacle(), "$DBUS_SESSION_BUS_ADDRESS is no unix: address");
}

static void a_bus_that_comes_late_or_comes_back_is_joined(void **state) {
    bus_point_here();
    setenv("DBUS_SYSTEM_BUS_ADDRESS",
           test_format("%s,guid=%032d", getenv("DBUS_SYSTEM_BUS_ADDRESS"), 1), 1);
    daemon_start_on("system");
    cluster_form(SLEEPER("nap"));
    assert_contains(obstacle(), "is absent");

    struct child *bus = bus_start(NULL);
    bus_await_daemon();
    listener_start(0, true);
    child_start(CALL("CreateFromFile", "sb",
                     manifest_write("name: slow\nmembers: {late: {principal: {uid: 1}}}"), "1"));
    wait_until(ctl("status", "slow").status == 0);

    child_signal(bus, SIGKILL);
    child_wait(bus);
    wait_until(!feature_is_in_use("dbus"));
    check_supervision();
    ctl_json("revoke", "slow");

    bus_start(NULL);
    bus_await_daemon();
    assert_string_equal(succeeds(GET("nap/sleeper/0", MEMBER, "Restarts")), "t 1\n");
}

static void a_bus_that_hangs_holds_up_nothing(void **state) {
    struct child *bus = bus_start(NULL);

    child_signal(bus, SIGSTOP);
    daemon_start_on("session");
    cluster_form(SLEEPER("nap"));
    child_signal(bus, SIGCONT);
    bus_await_daemon();

    struct child *listener = listener_start(0, false);
    child_signal(bus, SIGSTOP);
    check_supervision();
    ctl_json("revoke", "nap");

    child_signal(bus, SIGCONT);
    child_wait_line(listener, " State revoked");

    child_signal(bus, SIGSTOP);
    assert_status(daemon_stop(SIGTERM), 0);
}

static void a_name_that_is_refused_or_taken_is_awaited(void **state) {
    bus_start("<policy user='root'><deny own='" NAME "'/></policy>");
    daemon_start_on("system");
    wait_until(strstr(obstacle(), "install " NAME ".conf"));

    /* The policy is put right, but another is quicker. */
    assert_syscall(kill(daemon_pid(), SIGSTOP));
    char *configuration = test_read_file(test_path("bus/conf"), NULL);
    char *rule = strstr(configuration, "<deny ");
    test_write_text(test_path("bus/conf"), test_format("%.*s<allow%s", (int)(rule - configuration),
                                                       configuration, rule + strlen("<deny")));
    sd_bus *rival = bus_connect();
    assert_true(sd_bus_call_method(rival, "org.freedesktop.DBus", "/org/freedesktop/DBus",
                                   "org.freedesktop.DBus", "ReloadConfig", NULL, NULL, "") >= 0);
    assert_true(sd_bus_request_name(rival, NAME, 0) > 0);
    assert_syscall(kill(daemon_pid(), SIGCONT));
    wait_until(strstr(obstacle(), "another process owns"));

    sd_bus_close(rival);
    bus_await_daemon();
    succeeds(CALL("List"));
}

static long count_wakeups(void) {
    const char *status = test_read_file(test_format("/proc/%d/status", daemon_pid()), NULL);

    return strtol(strstr(status, "\nvoluntary_ctxt_switches:") + 25, NULL, 10);
}

/* Absence takes time to show. The first delays of the daemon's are 10 and 100 ms. */
static bool stays_asleep(void) {
    long before = count_wakeups();

    usleep(350 * 1000);
    return count_wakeups() == before;
}

static void an_idle_daemon_sleeps_with_its_bus_and_without(void **state) {
    bus_point_here();
    daemon_start_on("session");
    cluster_form(SLEEPER("nap"));
    wait_until(stays_asleep());

    bus_start(NULL);
    bus_await_daemon();
    wait_until(stays_asleep());
}

static bool is_sending_a_reply(pid_t pid) {
    struct __ptrace_syscall_info call;

    assert_syscall(ptrace(PTRACE_GET_SYSCALL_INFO, pid, sizeof(call), &call));
    if (call.op != PTRACE_SYSCALL_INFO_ENTRY || call.entry.nr != SYS_sendmsg)
        return false;

    long parts =
        ptrace(PTRACE_PEEKDATA, pid, call.entry.args[1] + offsetof(struct msghdr, msg_iov));
    long word = ptrace(PTRACE_PEEKDATA, pid, ptrace(PTRACE_PEEKDATA, pid, parts));
    const char *start = (const char *)&word;
    return (start[0] == 'l' || start[0] == 'B') && start[1] == SD_BUS_MESSAGE_METHOD_RETURN;
}

static void step(pid_t pid) {
    assert_syscall(ptrace(PTRACE_SYSCALL, pid, 0L, 0L));
    assert_int_equal(waitpid(pid, NULL, __WALL), pid);
}

static void what_the_bus_was_told_is_done_outlives_the_daemon(void **state) {
    bus_start_with_daemon();
    char *path = manifest_write("name: slow\nmembers: {late: {principal: {uid: 1}}}");
    pid_t pid = daemon_pid();

    if (ptrace(PTRACE_SEIZE, pid, 0L, (long)PTRACE_O_TRACESYSGOOD) < 0)
        test_skip("skipped: ptrace is not allowed here");
    assert_syscall(ptrace(PTRACE_INTERRUPT, pid, 0L, 0L));
    assert_int_equal(waitpid(pid, NULL, __WALL), pid);

    struct child *caller = child_start(CALL("CreateFromFile", "sb", path, "0"));
    while (!is_sending_a_reply(pid))
        step(pid);
    step(pid);
    assert_status(child_wait(caller), 0);
    assert_syscall(kill(pid, SIGKILL));
    daemon_stop(0);

    daemon_start(NULL);
    assert_string_equal(cluster_state("slow"), "forming");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_daemon_that_is_not_told_stays_off_the_bus),
        TEST(an_address_that_cannot_name_callers_is_not_used),
        TEST(a_bus_that_comes_late_or_comes_back_is_joined),
        TEST(a_bus_that_hangs_holds_up_nothing),
        TEST(a_name_that_is_refused_or_taken_is_awaited),
        TEST(an_idle_daemon_sleeps_with_its_bus_and_without),
        TEST(what_the_bus_was_told_is_done_outlives_the_daemon),
    };

    /* The daemon watches the folders above its bus, so no other test may share those. */
    return RUN_ISOLATED_TESTS(tests);
}
