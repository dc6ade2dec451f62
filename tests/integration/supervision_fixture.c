#include "supervision_fixture.h"

#include <signal.h>
#include <string.h>
#include <sys/stat.h>

char *script(const char *name, const char *body) {
    char *path = test_path(name);

    test_write_text(path, test_format("#!/bin/sh\ncd '%s'\n%s\n", test_folder(), body));
    assert_syscall(chmod(path, 0755));
    return test_format("exec: [%s]", path);
}

char *traced(const char *before_ready, const char *before_exit) {
    char *body = test_format("trap 'sleep %s; printf -- \"-$CLUSTER_ROLE \" >>trace; exit' TERM\n"
                             "sleep %s; printf \"+$CLUSTER_ROLE \" >>trace\n"
                             "%s say READY=1\n"
                             "sleep 600 & wait",
                             before_exit, before_ready, test_program("ward"));

    test_write_text(test_path("trace"), "");
    return test_format("%s, ready: notify",
                       script(test_format("traced-%s-%s", before_ready, before_exit), body));
}

void expect_trace(const char *expected) {
    wait_until(strlen(test_read_file(test_path("trace"), NULL)) >= strlen(expected));
    assert_string_equal(test_read_file(test_path("trace"), NULL), expected);
    test_write_text(test_path("trace"), "");
}

const char *lifecycle_of(const char *role) {
    return text_at(member_status("m", role), "lifecycle");
}

long long restarts_of(const char *role) {
    return number_at(member_status("m", role), "restarts");
}

const char *revoke_reason(void) {
    await_state("m", "revoked");
    return text_at(ctl_json("status", "m"), "reason");
}

pid_t running_pid(const char *role) {
    pid_t pid = (pid_t)number_at(await_lifecycle(role, "running"), "pid");

    assert_true(pid > 0);
    return pid;
}

void crash(const char *role, int signal) {
    pid_t pid = running_pid(role);

    assert_syscall(kill(pid, signal));
    wait_until(member_pid("m", role) != pid);
}

void crash_and_await_restart(const char *role, int signal) {
    crash(role, signal);
    await_lifecycle(role, "running");
}

json_t *only_event(const char *kind) {
    json_t *events = events_of_kind(kind);

    assert_int_equal(json_array_size(events), 1);
    return json_array_get(events, 0);
}
