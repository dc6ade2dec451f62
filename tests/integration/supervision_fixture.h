/* What the tests of supervision share. Their cluster is always named "m". */
#pragma once

#include "support/membership.h"

/* Keys of a member, in a manifest's flow style. */
#define SLEEPER "exec: [sleep, '600']"
#define AT_ONCE "restart: {backoff_base: 1ms}"
#define NEVER   "restart: {policy: never}"

#define WARD(mode) test_format("exec: [%s, " mode "]", test_program("ward"))

/* `exec` for a shell script that runs in the test's folder. */
char *script(const char *name, const char *body);

/*
 * A member that writes "+ROLE " to the trace just before it is ready, and "-ROLE " just before it
 * obeys SIGTERM. It dawdles first, for these seconds, so that nobody is in order by luck.
 */
char *traced(const char *before_ready, const char *before_exit);

/* Waits until the trace is as long as this, needs it to be this, and empties it. */
void expect_trace(const char *expected);

#define await_lifecycle(role, lifecycle) await_member("m", role, "lifecycle", lifecycle)

const char *lifecycle_of(const char *role);
long long restarts_of(const char *role);
const char *revoke_reason(void); /* waits for the revoke */

/* Waits until the role is running. The result is never 0, which kill() would take for our group. */
pid_t running_pid(const char *role);

void crash(const char *role, int signal);

/* Crashes it, and waits until the next process is ready. */
void crash_and_await_restart(const char *role, int signal);

/* Needs there to be just one event of that kind. */
json_t *only_event(const char *kind);
