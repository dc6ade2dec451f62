#include "support/systemd.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MANAGER "/lib/systemd/systemd"

static char *replace(char *text, const char *word, const char *value) {
    for (char *found; (found = strstr(text, word));)
        text = test_format("%.*s%s%s", (int)(found - text), text, value, found + strlen(word));
    return text;
}

/* As it would be installed, were that the folder of the programs. */
static char *shipped_unit(const char *name, const char *bindir) {
    char *text = test_read_file(test_source_path(test_format("systemd/%s", name)), NULL);

    return replace(replace(text, "@bindir@", bindir), "@helperdir@", test_source_path("systemd"));
}

static void write_unit(const char *name, const char *text) {
    test_write_text(test_path(test_format("units/%s", name)), text);
}

/* The manager sees no other units than these, so it starts nothing of the machine's. */
static void write_units(const char *settings) {
    const char *bindir = test_path("programs");

    assert_syscall(mkdir(bindir, 0755));
    assert_syscall(symlink(test_program("clusterd"), test_path("programs/clusterd")));
    assert_syscall(symlink(test_program("clusterctl"), test_path("programs/clusterctl")));

    write_unit("clusterd.service", shipped_unit("user/clusterd.service.in", bindir));
    write_unit("clusterd.socket", shipped_unit("clusterd.socket", bindir));
    write_unit("clusterd.service.d/test.conf",
               test_format("[Service]\nStandardOutput=append:%s\n%s\n", test_path("service.log"),
                           settings ? settings : ""));

    test_write_text(test_path("share/dbus-1/services/org.libcluster.clusterd1.service"),
                    shipped_unit("user/org.libcluster.clusterd1.service", bindir));

    write_unit("dbus.socket", "[Socket]\nListenStream=%t/bus\n");
    write_unit("dbus.service", "[Unit]\nRequires=dbus.socket\n[Service]\nExecStart=dbus-daemon "
                               "--session --address=systemd: --systemd-activation\n");
    write_unit("basic.target", "[Unit]\nWants=sockets.target\nAfter=sockets.target\n");
    write_unit("sockets.target", "[Unit]\nWants=dbus.socket clusterd.socket\n");
    write_unit("default.target", "[Unit]\nRequires=basic.target\n");
}

static void make_home(void) {
    manifest_write("# This makes the key.");
    test_write_text(test_path("service.log"), "");
    test_write_text(test_path("home/.config/cluster/.keep"), "");
    assert_syscall(symlink(test_path("trust"), test_path("home/.config/cluster/trust")));
    assert_syscall(mkdir(test_path("xdg"), 0755));

    /* They stay set: left unset, a stray command of the next test would find the machine's. */
    setenv("HOME", test_path("home"), 1);
    setenv("XDG_RUNTIME_DIR", test_path("xdg"), 1);
    setenv("CLUSTER_RUNTIME_DIR", test_path("xdg/cluster"), 1);
    setenv("DBUS_SESSION_BUS_ADDRESS", test_format("unix:path=%s", test_path("xdg/bus")), 1);
}

static int run_manager(void *cgroup) {
    char *const *environment =
        ARGV(test_format("HOME=%s", getenv("HOME")),
             test_format("XDG_RUNTIME_DIR=%s", getenv("XDG_RUNTIME_DIR")),
             test_format("SYSTEMD_UNIT_PATH=%s:%s", test_path("units"),
                         test_path("xdg/systemd/transient")),
             test_format("XDG_DATA_HOME=%s", test_path("share")), "XDG_DATA_DIRS=/run/none",
             "SYSTEMD_GENERATOR_PATH=/run/none", "SYSTEMD_ENVIRONMENT_GENERATOR_PATH=/run/none");

    isolation_enter_cgroup(cgroup);
    return assert_syscall(
        execve(MANAGER, ARGV(MANAGER, "--user", "--log-target=null"), environment));
}

static void stop_manager(void *manager) {
    struct outcome stop = test_run(ARGV("systemctl", "--user", "stop", "clusterd.service"));

    child_signal(manager, SIGKILL);
    assert_status(stop, 0);
}

void systemd_start(const char *settings) {
    skip_unless_isolated("run systemd");
    if (!test_exists(MANAGER) || !test_exists("/usr/bin/dbus-daemon"))
        test_skip("skipped: systemd or dbus-daemon is not installed");

    make_home();
    write_units(settings);

    struct child *manager = child_fork(run_manager, (void *)isolation_make_cgroup("manager"));
    wait_until(test_exists(test_path("xdg/cluster/control")) || child_has_exited(manager));
    if (child_has_exited(manager))
        test_fail("systemd did not start:\n%s", child_stderr(manager));

    test_defer(stop_manager, manager);
    systemctl("start", "default.target");
}

char *service_property(const char *name) {
    char *value = systemctl("show", "--value", "--property", name, "clusterd.service");

    value[strcspn(value, "\n")] = '\0';
    return value;
}

pid_t service_pid(void) {
    return (pid_t)strtol(service_property("MainPID"), NULL, 10);
}

pid_t service_replace(int signal) {
    pid_t old = service_pid();
    pid_t new;

    assert_true(old > 0);
    assert_syscall(kill(old, signal));
    wait_until((new = service_pid()) != old && new > 0);
    wait_until(same_text(service_property("SubState"), "running"));
    return new;
}

char *service_output(void) {
    return test_read_file(test_path("service.log"), NULL);
}
