/*
 * A real dbus-daemon for one test. Like a system bus it admits every user and allows nothing but
 * what our shipped policy does. Both $DBUS_*_BUS_ADDRESS lead to it.
 */
#pragma once

#include <systemd/sd-bus.h>

#include "support/daemon.h"

#define NAME    "org.libcluster.clusterd1"
#define ROOT    "/org/libcluster/clusterd1"
#define MANAGER "org.libcluster.clusterd1.Manager"
#define CLUSTER "org.libcluster.clusterd1.Cluster"
#define MEMBER  "org.libcluster.clusterd1.Member"

#define OBJECT(path) test_format(ROOT "/cluster/%s", path)

/* The bus admits only users who have an account. */
#define NOBODY 65534

#define SLEEPER(name) "name: " name "\nmembers: {sleeper: {exec: [sleep, '600']}}"

/* Only sets the variables. */
void bus_point_here(void);

/* Returns once it listens. `rules` is NULL, or XML that follows the policy and so overrides it. */
struct child *bus_start(const char *rules);

/* Starts the daemon with --bus and these further arguments. */
#define daemon_start_on(...) \
    daemon_start(&(struct daemon_options){.arguments = ARGV("--bus", __VA_ARGS__)})

/* Waits until the daemon says that it owns its name. */
void bus_await_daemon(void);

/* All three, on the system bus. */
struct child *bus_start_with_daemon(void);

/* The command line for a method of the manager: its name, its signature, its arguments. */
#define CALL(...) ARGV("busctl", "--", "call", NAME, ROOT, MANAGER, __VA_ARGS__)
#define GET(path, interface, ...) \
    ARGV("busctl", "get-property", NAME, OBJECT(path), interface, __VA_ARGS__)

/* These yield stdout after a success, and stderr after a failure. */
#define succeeds(argv)       ({ assert_status(test_run(argv), 0).out; })
#define fails(argv)          ({ assert_status(test_run(argv), 1).err; })
#define run_as(uid, argv)    child_wait(child_start_as(uid, argv))
#define denied_to(uid, argv) assert_contains(assert_status(run_as(uid, argv), 1).err, "denied")

/* The test's own connection, until teardown. */
sd_bus *bus_connect(void);

/* A process of that user which prints each signal that it gets from the daemon, as one line. */
struct child *listener_start(uid_t uid, bool subscribe);

/* Returns all that it has printed, once it has every signal that the daemon has sent so far. */
char *listener_finish(struct child *listener);
