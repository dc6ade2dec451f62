#include "amend_fixture.h"

#include <signal.h>
#include <string.h>

void start_serving(void) {
    state_prepare();
    ctl_json("init", STATE_DIR);
    state_daemon_start();
}

void deploy_echo_with(const char *settings, const char *members, const char *channels) {
    deploy_m("%s\nmembers: {%s host: %s, plugin: %s}\nchannels: [%s {host: host, guest: plugin}]",
             settings, members, ECHO_HOST, ECHO_PLUGIN, channels);
}

static const char *latest_report(void) {
    const char *latest = "calls=0 ";

    for (const char *at = daemon_output(); (at = strstr(at, "calls=")); at++)
        if (strchr(at, '\n'))
            latest = at;
    return latest;
}

static unsigned long long count_calls(void) {
    return strtoull(latest_report() + strlen("calls="), NULL, 10);
}

void expect_flawless_traffic(void) {
    unsigned long long before = count_calls();

    wait_until(count_calls() > before);

    const char *report = latest_report();
    assert_contains(test_format("%.*s", (int)strcspn(report, "\n"), report), " failed=0 wrong=0");
}

void expect_amended(void) {
    json_t *status = ctl_json("status", "m");

    assert_string_equal(text_at(status, "state"), "active");
    assert_int_equal(number_at(status, "generation"), 1);
    assert_string_equal(text_at(status, "manifest_sha256"),
                        text_at(applied_entry("clusters", "m"), "document"));
}

static char *roles_of(const json_t *objects) {
    char *roles = test_format("%s", "");
    const json_t *object;
    size_t i;

    json_array_foreach (objects, i, object)
        roles = test_format("%s%s%s", roles, i > 0 ? " " : "", text_at(object, "role"));
    return roles;
}

char *roles_in_status(void) {
    return roles_of(field(ctl_json("status", "m"), "members"));
}

char *roles_in_events(const char *kind) {
    return roles_of(events_of_kind(kind));
}

void crash(const char *role) {
    pid_t pid = (pid_t)number_at(await_member("m", role, "lifecycle", "running"), "pid");

    assert_syscall(kill(pid, SIGKILL));
    wait_until(member_pid("m", role) != pid);
}
