/* The user units, under a real `systemd --user`. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "machine.h"
#include "support/systemd.h"

#define SLEEPER "name: nap\nmembers: {sleeper: {exec: [sleep, '600']}}"

#define service_is(state) same_text(service_property("ActiveState"), state)

static char *service_cgroup(void) {
    return test_format("/sys/fs/cgroup%s", service_property("ControlGroup"));
}

/* A file of the cgroup that the process is in. */
static char *read_cgroup_of(pid_t pid, const char *name) {
    char *line = strstr(test_read_file(test_format("/proc/%d/cgroup", pid), NULL), "0::") + 3;

    return test_read_file(
        test_format("/sys/fs/cgroup%.*s/%s", (int)strcspn(line, "\n"), line, name), NULL);
}

static void the_units_pass_systemds_own_check(void **state) {
    systemd_start(NULL);

    struct outcome verdict =
        test_run(ARGV("systemd-analyze", "--user", "verify", "--man=no",
                      test_path("units/clusterd.service"), test_path("units/clusterd.socket")));
    assert_string_equal(assert_status(verdict, 0).err, "");
}

static void a_client_of_the_socket_or_the_bus_starts_the_daemon(void **state) {
    systemd_start(NULL);
    assert_true(service_is("inactive"));
    cluster_form(SLEEPER);
    assert_true(feature_is_in_use("socket-activation"));
    wait_until(strstr(service_property("StatusText"), "1 active"));

    systemctl("stop", "clusterd.service");
    assert_int_equal(json_array_size(ctl_json("list")), 0);

    systemctl("stop", "clusterd.service");
    assert_string_equal(busctl("call", "org.libcluster.clusterd1", "/org/libcluster/clusterd1",
                               "org.libcluster.clusterd1.Manager", "List"),
                        "a(stso) 0\n");
}

static void a_socket_unit_for_another_folder_is_refused(void **state) {
    systemd_start(test_format("Restart=no\nExecStart=\nExecStart=%s --runtime-dir %s",
                              test_program("clusterd"), test_path("elsewhere")));

    assert_status(test_run(ARGV("systemctl", "--user", "start", "clusterd.service")), 1);
    assert_contains(service_output(), "make the socket unit and --runtime-dir agree");
}

static void a_member_gets_a_cgroup_and_nothing_of_systemds(void **state) {
    size_t size;

    systemd_start(NULL);
    cluster_form(SLEEPER);

    pid_t pid = member_pid("nap", "sleeper");
    assert_contains(test_read_file(test_format("/proc/%d/cgroup", pid), NULL),
                    "/clusterd.service/nap:sleeper:");

    const char *environment = test_read_file(test_format("/proc/%d/environ", pid), &size);
    assert_non_null(memmem(environment, size, "CLUSTER_ROLE=", strlen("CLUSTER_ROLE=")));
    for (char *const *name = ARGV("LISTEN_", "NOTIFY_SOCKET", "WATCHDOG_"); *name; name++)
        assert_null(memmem(environment, size, *name, strlen(*name)));
    wait_until(test_count_descriptors(pid) == 4);
}

static void descriptors_that_are_not_as_described_are_refused(void **state) {
    const char *cases[][2] = {
        {"LISTEN_FDS=1x", "not a positive number"},
        {"LISTEN_FDS=0", "not a positive number"},
        {"LISTEN_FDS=99999999999999999999", "fewer descriptors"},
        {"LISTEN_FDS=2 LISTEN_FDNAMES=control", "not one name for each"},
        {"LISTEN_FDS=1 LISTEN_FDNAMES=control:other", "not one name for each"},
        {"LISTEN_FDS=2 LISTEN_FDNAMES=other:control", "of the wrong type"},
    };

    for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
        char *script =
            test_format("LISTEN_PID=$$ %s exec \"$@\" 3</dev/null 4</dev/null", cases[i][0]);
        struct outcome outcome = test_run(ARGV("sh", "-c", script, "sh", test_program("clusterd"),
                                               "--runtime-dir", test_path("run")));

        assert_contains(assert_status(outcome, 1).err, cases[i][1]);
    }
}

static void a_cgroup_that_is_not_delegated_is_left_alone(void **state) {
    systemd_start("Delegate=no");
    assert_contains(text_at(feature("cgroups"), "reason"), "is not delegated");
}

static void descriptors_that_nobody_claims_are_closed_and_leave_the_store(void **state) {
    systemd_start(test_format("NotifyAccess=all\nExecStartPre=python3 %s", test_path("store.py")));
    test_write_text(
        test_path("store.py"),
        "import os, socket\n"
        "s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)\n"
        "s.connect(os.environ['NOTIFY_SOCKET'])\n"
        "socket.send_fds(s, [b'FDSTORE=1\\nFDNAME=stray'], [os.memfd_create('stray')])\n"
        "r, w = os.pipe()\n"
        "socket.send_fds(s, [b'BARRIER=1'], [w])\n"
        "os.close(w)\n"
        "os.read(r, 1)\n"
        "os.system('systemctl --user show -p NFileDescriptorStore clusterd')\n");
    systemctl("start", "clusterd.service");

    assert_contains(service_output(), "NFileDescriptorStore=1\n");
    assert_string_equal(service_property("NFileDescriptorStore"), "0");
    assert_null(
        strstr(test_run(ARGV("ls", "-l", test_format("/proc/%d/fd", service_pid()))).out, "stray"));
}

static void the_watchdog_is_fed_by_the_loop_and_replaces_a_daemon_that_hangs(void **state) {
    systemd_start("WatchdogSec=2s\nWatchdogSignal=SIGKILL");
    cluster_form(SLEEPER);
    pid_t member = member_pid("nap", "sleeper");

    const char *first = service_property("WatchdogTimestampMonotonic");
    wait_until(!same_text(service_property("WatchdogTimestampMonotonic"), first));
    assert_string_equal(service_property("NRestarts"), "0");

    service_replace(SIGSTOP);
    assert_true(process_is_alive(member));
}

/* A member that says so when it is told to stop, and takes until its gate is opened. */
static char *lingerer(const char *role) {
    test_write_text(
        test_path("linger"),
        test_format("cd %s\n"
                    "trap 'echo $CLUSTER_ROLE >>order; until [ -e gate ]; do sleep 0.01; "
                    "done; exit' TERM\n"
                    "setsid sleep 600 &\n"
                    "touch $CLUSTER_ROLE; wait\n",
                    test_folder()));
    return test_format("%s: {exec: [sh, %s], stop_timeout: 15s", role, test_path("linger"));
}

static void stop_ends_the_members_in_order_and_leaves_nothing(void **state) {
    systemd_start(NULL);
    cluster_form("name: two\nmembers: {%s}, %s, after: [first]}}", lingerer("first"),
                 lingerer("second"));
    wait_until(test_exists(test_path("first")) && test_exists(test_path("second")));
    const char *cgroup = service_cgroup();

    systemctl("stop", "--no-block", "clusterd.service");
    wait_until(test_exists(test_path("order")));
    test_write_text(test_path("gate"), "");
    wait_until(service_is("inactive"));

    assert_string_equal(test_read_file(test_path("order"), NULL), "second\nfirst\n");
    assert_string_equal(service_property("Result"), "success");
    assert_false(test_exists(cgroup));
    assert_string_equal(service_property("NFileDescriptorStore"), "0");
}

static void systemd_is_told_of_a_stop_that_it_did_not_ask_for(void **state) {
    systemd_start(NULL);
    cluster_form("name: one\nmembers: {%s}}", lingerer("only"));
    wait_until(test_exists(test_path("only")));

    assert_syscall(kill(service_pid(), SIGTERM));
    wait_until(service_is("deactivating"));
    test_write_text(test_path("gate"), "");
    wait_until(service_is("inactive"));
}

static void stop_leaves_nothing_even_if_the_daemon_dies_on_the_way(void **state) {
    systemd_start(NULL);
    cluster_form("name: one\nmembers: {%s}}", lingerer("only"));
    wait_until(test_exists(test_path("only")));
    const char *cgroup = service_cgroup();
    pid_t daemon = service_pid();

    systemctl("stop", "--no-block", "clusterd.service");
    wait_until(test_exists(test_path("order")));
    assert_syscall(kill(daemon, SIGKILL));
    wait_until(service_is("failed"));
    assert_false(test_exists(cgroup));
}

static void restart_forms_what_is_applied_anew_and_forgets_the_rest(void **state) {
    systemd_start(NULL);
    test_write_text(test_path("deploy/kept.yaml"),
                    "version: 1\nname: kept\nmembers: {sleeper: {exec: [sleep, '600']}}\n");
    manifest_sign(test_path("deploy/kept.yaml"));
    ctl_json("apply", "--state-dir", test_path("home/.local/state/cluster"), "--trust-dir",
             test_path("trust"), test_path("deploy"));
    cluster_form(SLEEPER);
    await_state("kept", "active");
    pid_t applied = member_pid("kept", "sleeper");
    pid_t transient = member_pid("nap", "sleeper");

    systemctl("restart", "clusterd.service");
    assert_false(process_is_alive(applied));
    assert_false(process_is_alive(transient));
    await_state("kept", "active");
    assert_int_equal(json_array_size(ctl_json("list")), 1);
}

static void a_killed_daemon_is_replaced_and_its_members_live(void **state) {
    systemd_start(NULL);
    cluster_form(SLEEPER);

    pid_t pid = member_pid("nap", "sleeper");
    service_replace(SIGKILL);
    assert_int_equal(member_pid("nap", "sleeper"), pid);
    assert_true(feature_is_in_use("cgroups"));

    systemctl("stop", "clusterd.service");
    assert_false(process_is_alive(pid));
}

static void members_that_outlive_a_failed_unit_can_be_killed_through_it(void **state) {
    systemd_start("Restart=no");
    cluster_form(SLEEPER);
    pid_t pid = member_pid("nap", "sleeper");

    assert_syscall(kill(service_pid(), SIGKILL));
    wait_until(service_is("failed"));
    assert_true(process_is_alive(pid));
    systemctl("kill", "clusterd.service");
    wait_until(!process_is_alive(pid));
}

static void reload_keeps_the_process_its_members_and_all_it_has_from_systemd(void **state) {
    systemd_start(NULL);
    cluster_form(SLEEPER);
    pid_t daemon = service_pid();
    pid_t member = member_pid("nap", "sleeper");

    systemctl("reload", "clusterd.service");
    assert_contains(strstr(service_output(), "ready in") + 1, "ready in");
    assert_int_equal(service_pid(), daemon);
    assert_int_equal(member_pid("nap", "sleeper"), member);
    for (char *const *name = ARGV("cgroups", "socket-activation", "systemd-watchdog", "dbus");
         *name; name++)
        wait_until(feature_is_in_use(*name));
}

/* With a controller turned on, the kernel would admit the next daemon to no cgroup but a leaf. */
static void a_memory_limit_neither_blocks_the_next_daemon_nor_is_lost(void **state) {
    systemd_start(NULL);
    skip_without("memory-cgroup");
    cluster_form("name: nap\nmembers: {sleeper: {exec: [sleep, '600'], limits: {memory: 64MiB}}}");

    pid_t pid = member_pid("nap", "sleeper");
    service_replace(SIGKILL);
    assert_string_equal(service_property("NRestarts"), "1");
    assert_true(process_is_alive(pid));
    assert_string_equal(read_cgroup_of(pid, "memory.max"), "67108864\n");

    systemctl("reload", "clusterd.service");
    assert_true(feature_is_in_use("memory-cgroup"));
}

static void the_state_lies_where_xdg_state_home_says(void **state) {
    systemd_start(NULL);
    systemctl("set-environment", test_format("XDG_STATE_HOME=%s", test_path("my state")));
    systemctl("start", "clusterd.service");
    assert_contains(service_output(), test_path("my state/cluster"));
    assert_false(test_exists(test_path("home/.local/state/cluster")));
    systemctl("reload", "clusterd.service");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(the_units_pass_systemds_own_check),
        TEST(a_client_of_the_socket_or_the_bus_starts_the_daemon),
        TEST(a_socket_unit_for_another_folder_is_refused),
        TEST(a_member_gets_a_cgroup_and_nothing_of_systemds),
        TEST(descriptors_that_are_not_as_described_are_refused),
        TEST(a_cgroup_that_is_not_delegated_is_left_alone),
        TEST(descriptors_that_nobody_claims_are_closed_and_leave_the_store),
        TEST(the_watchdog_is_fed_by_the_loop_and_replaces_a_daemon_that_hangs),
        TEST(stop_ends_the_members_in_order_and_leaves_nothing),
        TEST(systemd_is_told_of_a_stop_that_it_did_not_ask_for),
        TEST(stop_leaves_nothing_even_if_the_daemon_dies_on_the_way),
        TEST(restart_forms_what_is_applied_anew_and_forgets_the_rest),
        TEST(a_killed_daemon_is_replaced_and_its_members_live),
        TEST(members_that_outlive_a_failed_unit_can_be_killed_through_it),
        TEST(reload_keeps_the_process_its_members_and_all_it_has_from_systemd),
        TEST(a_memory_limit_neither_blocks_the_next_daemon_nor_is_lost),
        TEST(the_state_lies_where_xdg_state_home_says),
    };

    return RUN_ISOLATED_TESTS(tests);
}
