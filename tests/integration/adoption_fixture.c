#include "adoption_fixture.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>

static struct daemon_options options;
static struct self self;

static void leave(void *unused) {
    cluster_loop_free(self.loop);
    cluster_member_free(self.member);
    self = (struct self){0};
}

struct self *self_join(const char *role) {
    assert_ok(cluster_loop_new(&self.loop));
    test_defer(leave, NULL);
    assert_ok(membership_try(self.loop, "m", role, &self.member));
    return &self;
}

/* Orphans come to us, so that it is the test that decides when they are reaped. */
void daemon_first(uid_t uid) {
    if (uid != 0)
        skip_unless_root("run the daemon as another user");

    assert_syscall(prctl(PR_SET_CHILD_SUBREAPER, 1));
    options = (struct daemon_options){.uid = uid};
    daemon_start(&options);
}

void daemon_kill(void) {
    assert_status(daemon_stop(SIGKILL), 128 + SIGKILL);
}

void daemon_kill_at_once(void) {
    assert_syscall(kill(daemon_pid(), SIGKILL));
    assert_status(daemon_stop(0), 128 + SIGKILL);
}

void daemon_next(void) {
    daemon_start(&options);
    test_defer(leave, NULL);
}

void daemon_replace(void) {
    daemon_kill();
    daemon_next();
}

void kill_unseen(pid_t pid, int signal) {
    assert_true(pid > 0);
    assert_syscall(kill(pid, signal));
    wait_until(waitpid(pid, NULL, WNOHANG) == pid);
}

void freeze(pid_t pid) {
    assert_true(pid > 0);
    assert_syscall(kill(pid, SIGSTOP));
    wait_until(strstr(test_read_file(test_format("/proc/%d/stat", pid), NULL), ") T "));
}

void form_pair(const char *settings, const char *a, const char *b) {
    cluster_form("name: m\n%smembers: {a: {%s}, b: {%s}}\nchannels: [{host: a, guest: b}]",
                 settings, a, b);
    daemon_await_output("a connected b", 1);
    daemon_await_output("b connected a", 1);
}

const char *await_more_calls(void) {
    char *path = test_format("%s/history/output/m:a", getenv("CLUSTER_RUNTIME_DIR"));
    long before = -1;

    for (;;) {
        size_t size;
        char *text;

        wait_until((text = test_read_file(path, &size), size > 0 && text[size - 1] == '\n'));
        text[size - 1] = '\0';

        const char *line = strrchr(text, '\n') ? strrchr(text, '\n') + 1 : text;
        long calls = strtol(line + strlen("calls="), NULL, 10);
        if (before >= 0 && calls > before)
            return line;

        before = calls;
        size_t seen = size;
        wait_until((test_read_file(path, &size), size > seen));
    }
}

char *snapshot(void) {
    json_t *status = ctl_json("status", "m");

    return test_format("%s %s %s %s", dump_at(status, "state"), dump_at(status, "generation"),
                       dump_at(status, "members"), dump_at(status, "channels"));
}

void expect_proven_revoke(const char *killed) {
    json_t *outcome =
        self.loop ? ctl_json_serving(self.loop, "revoke", "m") : ctl_json("revoke", "m");

    assert_string_equal(dump_at(outcome, "proven"), "true");
    assert_string_equal(dump_at(outcome, "killed"), killed);
}
