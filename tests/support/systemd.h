/*
 * A real `systemd --user` for one test, with a session bus and the user units that we ship.
 *
 * The whole test program moves into a cgroup and into mount, pid and cgroup namespaces of its own,
 * with an empty /run. So pids mean the same to the test as to the daemon, the shortcuts in daemon.h
 * work as they are, and nothing is left when the program ends, even by SIGKILL.
 */
#pragma once

#include "support/daemon.h"

/* The body of main(), in place of RUN_TESTS(). */
#define RUN_ISOLATED_TESTS(tests) (isolation_enter(), RUN_TESTS(tests))

/* Returns in a new process, inside. Where that cannot be had, it returns in the same one. */
void isolation_enter(void);

void skip_unless_isolated(const char *purpose);

/* Makes a cgroup, and returns its path. At teardown it is removed, and all in it killed. */
const char *isolation_make_cgroup(const char *name);
void isolation_enter_cgroup(const char *path);

/*
 * Starts the manager, with clusterd.socket listening and clusterd.service not yet started. That
 * runs this build's programs and trusts the key of manifest_write(). `settings` is NULL, or more
 * lines for its [Service] section. HOME, XDG_RUNTIME_DIR, DBUS_SESSION_BUS_ADDRESS and
 * CLUSTER_RUNTIME_DIR then lead there. At teardown the service is stopped, which must succeed.
 */
void systemd_start(const char *settings);

/* These need it to succeed, and yield its stdout. */
#define systemctl(...) \
    ({ assert_status(test_run(ARGV("systemctl", "--user", __VA_ARGS__)), 0).out; })
#define busctl(...) ({ assert_status(test_run(ARGV("busctl", "--user", __VA_ARGS__)), 0).out; })

/* A property of clusterd.service, such as "ActiveState" or "NFileDescriptorStore". */
char *service_property(const char *name);

/* Its main process; 0 if there is none. */
pid_t service_pid(void);

/* Signals the main process, waits until systemd has another that is ready, and returns that. */
pid_t service_replace(int signal);

/* What the daemon has written, in all of its runs. There is no journal, so that goes to a file. */
char *service_output(void);
