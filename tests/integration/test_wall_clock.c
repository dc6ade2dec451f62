/* The time of day jumps, through libfaketime, for the daemon and for its members. */
#include <glob.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "supervision_fixture.h"

static char *library;

static void set_clock(const char *time) {
    test_write_text(test_path("next"), test_format("@%s\n", time));
    assert_syscall(rename(test_path("next"), test_path("clock")));
}

static void preload(void) {
    setenv("LD_PRELOAD", library, true);
    setenv("FAKETIME_TIMESTAMP_FILE", test_path("clock"), true);
    setenv("FAKETIME_NO_CACHE", "1", true);
    setenv("FAKETIME_DONT_FAKE_MONOTONIC", "1", true);
}

static char *with_preload(const char *program) {
    return test_format("exec: [%s], env: {LD_PRELOAD: %s, FAKETIME_TIMESTAMP_FILE: %s, "
                       "FAKETIME_NO_CACHE: '1', FAKETIME_DONT_FAKE_MONOTONIC: '1'}",
                       test_program(program), library, test_path("clock"));
}

static void form(void) {
    glob_t found;

    if (glob("/usr/lib/*/faketime/libfaketimeMT.so.1", 0, NULL, &found) != 0)
        test_skip("libfaketime is not installed");
    library = test_format("%s", found.gl_pathv[0]);
    globfree(&found);

    set_clock("2030-01-01 00:00:00");
    daemon_start(&(struct daemon_options){.prepare = preload});
    cluster_form("name: m\n" PATIENT "members:\n"
                 "  host: {%s}\n"
                 "  guest: {%s, watchdog: 1h}\n"
                 "  slow: {" SLEEPER
                 ", restart: {backoff_base: 1h, backoff_max: 1h, window: 24h}}\n"
                 "  quick: {" SLEEPER ", required: false,\n"
                 "          restart: {backoff_base: 50ms, max_restarts: 2, window: 1h}}\n"
                 "channels: [{host: host, guest: guest}]\n",
                 with_preload("echo-host"), with_preload("echo-plugin"));
}

/* The host's last line. */
static char *latest_count(void) {
    return strrchr(assert_status(ctl("logs", "m", "host"), 0).out, 'c') ?: "";
}

static void assert_no_effect_of(const char *time) {
    form();
    pid_t guest = running_pid("guest");
    crash("slow", SIGKILL);
    crash_and_await_restart("quick", SIGKILL);

    set_clock(time);

    /* A short wait still ends, and the budget still counts what came before. */
    crash_and_await_restart("quick", SIGKILL);
    crash("quick", SIGKILL);
    await_lifecycle("quick", "failed");
    assert_memory_equal(text_at(only_event("failure"), "time"), time, strlen("YYYY-MM-DD"));

    assert_string_equal(lifecycle_of("slow"), "backoff");
    assert_int_equal(running_pid("guest"), guest);

    char *before = latest_count();
    wait_until(strcmp(latest_count(), before) != 0);
    assert_contains(latest_count(), " failed=0 wrong=0");
    assert_true(json_is_true(field(ctl_json("revoke", "m"), "proven")));
}

static void a_jump_forward_has_no_effect(void **state) {
    assert_no_effect_of("2036-06-15 12:00:00");
}

static void a_jump_back_has_no_effect(void **state) {
    assert_no_effect_of("2001-06-15 12:00:00");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_jump_forward_has_no_effect),
        TEST(a_jump_back_has_no_effect),
    };

    return RUN_TESTS(tests);
}
