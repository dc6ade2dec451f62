/* The installed system units, in a container with its own systemd, journald and bus. */
#include <libgen.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bus_fixture.h"
#include "machine.h"
#include "support/systemd.h"

#define STAGE "/run/stage"

static struct child *container;

static struct outcome run_inside(char *const argv[]) {
    const char *namespaces = test_format("/proc/%d/ns", child_pid(container));
    const char *words[32] = {"nsenter",
                             test_format("--mount=%s/mnt", namespaces),
                             test_format("--pid=%s/pid_for_children", namespaces),
                             "env",
                             "-i",
                             "PATH=/usr/local/bin:/usr/bin"};

    for (size_t i = 0; argv[i]; i++)
        words[6 + i] = argv[i];
    return test_run((char *const *)words);
}

#define try(...)        run_inside(ARGV(__VA_ARGS__))
#define inside(...)     ({ assert_status(try(__VA_ARGS__), 0).out; })
#define inside_ctl(...) parse_json(inside("clusterctl", __VA_ARGS__, "--json"))
#define property(name)  inside("systemctl", "show", "--value", "--property", name, "clusterd")
#define AS_NOBODY       "setpriv", "--reuid=nobody", "--regid=65534", "--clear-groups"

static int run_container(void *cgroup) {
    isolation_enter_cgroup(cgroup);
    return assert_syscall(
        execvp("unshare",
               ARGV("unshare", "--pid", "--fork", "--kill-child", "--mount", "--cgroup", "--uts",
                    "--ipc", "--net", test_source_path("tests/integration/boot-container"),
                    test_source_path("build-container/root"), STAGE, test_folder())));
}

static void kill_container(void *unused) {
    child_signal(container, SIGKILL);
}

static void boot(void) {
    skip_unless_isolated("boot a container");
    if (!test_exists(test_source_path("build-container/recipe")))
        test_skip("skipped: there is no build-container; `tools/dev test` makes it, as root");
    if (!test_exists(STAGE))
        succeeds(ARGV("meson", "install", "--no-rebuild", "--quiet", "--destdir", STAGE, "-C",
                      dirname(dirname(test_program("clusterd")))));

    assert_syscall(chmod(test_folder(), 0755));
    container = child_fork(run_container, (void *)isolation_make_cgroup("container"));
    test_defer(kill_container, NULL);

    const char *socket = test_format("/proc/%d/root/run/cluster/control", child_pid(container));
    wait_until(test_exists(socket) || child_has_exited(container));
    if (child_has_exited(container))
        test_fail("the container did not boot:\n%s", child_stderr(container));
}

static void form(const char *manifest) {
    inside("install", "-D", "-t", "/etc/cluster/trust", test_path("trust/test.pub"));
    inside_ctl("create", "--wait", manifest);
}

static long long pid_of(const char *cluster, size_t index) {
    return number_at(json_array_get(field(inside_ctl("status", cluster), "members"), index), "pid");
}

/* Waits for the first entry that matches. */
#define await_entry(...)                                                          \
    ({                                                                            \
        char *lines_;                                                             \
        wait_until(*(lines_ = inside("journalctl", "-qo", "json", __VA_ARGS__))); \
        lines_[strcspn(lines_, "\n")] = '\0';                                     \
        parse_json(lines_);                                                       \
    })

static void a_fresh_machine_starts_it_by_the_socket_or_the_bus(void **state) {
    boot();
    struct outcome verdict =
        try("systemd-analyze", "verify", "--man=no", "clusterd.service", "clusterd.socket");
    assert_string_equal(assert_status(verdict, 0).err, "");

    assert_string_equal(property("ActiveState"), "inactive\n");
    assert_int_equal(json_array_size(inside_ctl("list")), 0);
    inside("systemctl", "start", "clusterd");
    assert_contains(property("StatusText"), "0 active");

    inside("systemctl", "stop", "clusterd");
    assert_string_equal(assert_status(run_inside(CALL("List")), 0).out, "a(stso) 0\n");

    json_t *features = field(inside_ctl("doctor"), "features");
    for (char *const *name =
             ARGV("systemd", "systemd-watchdog", "socket-activation", "dbus", "journal", "cgroups");
         *name; name++)
        assert_string_equal(
            dump_at(json_array_get(select_where(features, "name", *name), 0), "reason"), "null");
}

static void check_deed(const char *role, const char *outcome) {
    assert_contains(text_at(await_entry("-t", test_format("hard:%s", role)), "MESSAGE"), outcome);
}

static void members_run_under_the_hardening_and_the_journal_has_their_fields(void **state) {
    boot();
    form(manifest_write("name: hard\nmembers:\n"
                        "  host: {exec: [%1$s], user: nobody, sandbox: {read: [/usr]}}\n"
                        "  guest: {exec: [%1$s], user: daemon}\n"
                        "  boxed: {exec: [%2$s, look, /etc/passwd], sandbox: {read: [/usr]}, " ONCE
                        "}\n"
                        "  vandal: {exec: [%2$s, create, /etc/planted], " ONCE "}\n"
                        "  clumsy: {exec: [%2$s, touch_null], user: nobody, " ONCE "}\n"
                        "channels: [{host: host, guest: guest}]",
                        shared_program("puppet"), shared_program("culprit")));

    assert_contains(inside("clusterctl", "call", "hard", "guest", "1", "hello"), "hello");
    check_deed("boxed", "EACCES");
    check_deed("vandal", "EROFS");
    assert_contains(inside("clusterctl", "logs", "hard", "vandal"), "EROFS");

    json_t *entry = await_entry("-t", "hard:guest");
    assert_string_equal(text_at(entry, "_SYSTEMD_UNIT"), "clusterd.service");

    entry = await_entry("MESSAGE_ID=473d4d789de7cbc6d7981d2e4583761e");
    assert_string_equal(text_at(entry, "MESSAGE"), "crash hard:clumsy (page-fault)");
    assert_string_equal(text_at(entry, "CLUSTER_NAME"), "hard");
    assert_string_equal(text_at(entry, "CLUSTER_ROLE"), "clumsy");
    assert_string_equal(text_at(entry, "PRIORITY"), "4");

    /* The hardening takes nothing that this machine gives a daemon without it. */
    daemon_start(NULL);
    json_t *features = field(inside_ctl("doctor"), "features");
    for (char *const *name = ARGV("bpf", "io_uring", "seccomp", "landlock"); *name; name++)
        assert_true(
            json_equal(json_array_get(select_where(features, "name", *name), 0), feature(*name)));
    if (feature_is_in_use("bpf"))
        assert_contains(text_at(entry, "CLUSTER_FAULT_OBJECT"), "culprit");

    json_t *outcome =
        inside_ctl("revoke", "hard", "--reason", "bye\nPRIORITY=0\nCLUSTER_NAME=forged");
    assert_true(json_is_true(field(outcome, "proven")));
    entry = await_entry("CLUSTER_KIND=revoke");
    assert_string_equal(text_at(entry, "PRIORITY"), "5");
    assert_string_equal(text_at(entry, "CLUSTER_NAME"), "hard");
    assert_string_equal(text_at(entry, "CLUSTER_BY_UID"), "0");
    assert_contains(text_at(entry, "CLUSTER_REASON"), "PRIORITY=0");
}

static void a_journal_that_hangs_holds_up_nothing_and_then_gets_every_event(void **state) {
    const char *expected = "";

    boot();
    form(manifest_write(SLEEPER("nap")));
    await_entry("CLUSTER_KIND=active");

    /* A socket in a new network namespace takes ten datagrams. */
    inside("systemctl", "kill", "--signal=STOP", "systemd-journald");
    inside("sh", "-ec", "for i in $(seq 15); do clusterctl reset nap; done");
    inside("clusterctl", "restart", "nap");
    inside("clusterctl", "revoke", "nap");
    inside("systemctl", "kill", "--signal=CONT", "systemd-journald");

    json_t *events = inside_ctl("events");
    for (size_t i = 0; i < json_array_size(events); i++)
        expected = test_format("%s%s\n", expected, text_at(json_array_get(events, i), "kind"));
    wait_until(same_text(
        inside("journalctl", "-qo", "cat", "--output-fields=CLUSTER_KIND", "CLUSTER_VERSION=1"),
        expected));
}

static void members_of_other_users_are_untouched_by_a_kill_and_a_reload(void **state) {
    boot();
    form(manifest_write("name: pair\nmembers:\n"
                        "  host: {exec: [%1$s], user: nobody, sandbox: {read: [/usr]}}\n"
                        "  guest: {exec: [%1$s], user: daemon}\n"
                        "channels: [{host: host, guest: guest}]",
                        shared_program("puppet")));
    await_entry("-t", "pair:guest");
    const char *members = dump_at(inside_ctl("status", "pair"), "members");
    wait_until(!same_text(property("NFileDescriptorStore"), "0\n"));

    inside("sh", "-ec", "clusterctl reset pair; systemctl kill --kill-whom=main -s KILL clusterd");
    wait_until(same_text(property("NRestarts"), "1\n"));
    assert_string_equal(dump_at(inside_ctl("status", "pair"), "members"), members);
    await_entry("CLUSTER_KIND=reset");

    wait_until(same_text(property("SubState"), "running\n"));
    inside("systemctl", "reload", "clusterd");
    assert_string_equal(dump_at(inside_ctl("status", "pair"), "members"), members);
    assert_contains(inside("clusterctl", "call", "pair", "guest", "1", "hello"), "hello");

    /* The last events are sent on the daemon's way out. */
    inside("systemctl", "stop", "clusterd");
    assert_string_equal(text_at(await_entry("CLUSTER_KIND=revoke"), "CLUSTER_PROVEN"), "true");
    assert_string_equal(property("Result"), "success\n");
    assert_status(try("test", "-e", "/sys/fs/cgroup/system.slice/clusterd.service"), 1);
}

static void the_bus_lets_anybody_ask_and_the_daemon_decides(void **state) {
    boot();
    form(manifest_write(SLEEPER("nap")));

    assert_contains(inside(AS_NOBODY, "busctl", "get-property", NAME, ROOT, MANAGER, "Version"),
                    PROJECT_VERSION);
    assert_contains(
        try(AS_NOBODY, "busctl", "call", NAME, ROOT, MANAGER, "Revoke", "sss", "nap", "", "").err,
        "denied");
    assert_string_equal(text_at(await_entry("CLUSTER_KIND=denial"), "CLUSTER_BY_UID"), "65534");
    assert_contains(try(AS_NOBODY, "busctl", "call", "org.freedesktop.DBus", "/",
                        "org.freedesktop.DBus", "RequestName", "su", NAME, "0")
                        .err,
                    "denied");

    long long pid = pid_of("nap", 0);
    inside("systemctl", "restart", "dbus.socket");
    wait_until(run_inside(CALL("Status", "s", "nap")).status == 0);
    assert_int_equal(pid_of("nap", 0), pid);
    assert_string_equal(property("NRestarts"), "0\n");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_fresh_machine_starts_it_by_the_socket_or_the_bus),
        TEST(members_run_under_the_hardening_and_the_journal_has_their_fields),
        TEST(a_journal_that_hangs_holds_up_nothing_and_then_gets_every_event),
        TEST(members_of_other_users_are_untouched_by_a_kill_and_a_reload),
        TEST(the_bus_lets_anybody_ask_and_the_daemon_decides),
    };

    return RUN_ISOLATED_TESTS(tests);
}
