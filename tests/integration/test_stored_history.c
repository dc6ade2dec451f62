/*
 * What version 1.0 left in a runtime folder, and a key that it made. Never regenerate the fixture:
 * a new version of a format gets another beside it.
 */
#include <sys/stat.h>
#include <unistd.h>

#include "support/daemon.h"

#define RECORD_KEY "fea4eff8b687c4b141e297841050a4d7aff3e6d04c68002ca89f8a016ee4fb7d"

static char *fixture(const char *name) {
    return test_source_path(test_format("tests/fixtures/runtime-1/%s", name));
}

static void copy_in(const char *name, const char *folder) {
    assert_status(test_run(ARGV("cp", "-R", fixture(name), folder)), 0);
}

/* Gives a manifest with a lower serial than the one that the daemon starts with. */
static char *start_on_the_fixture(void) {
    char *older = manifest_write("name: kept\nserial: 6\nmembers: {a: {exec: [sh]}}");

    assert_syscall(mkdir(test_path("run"), 0755));
    copy_in("history", test_path("run"));
    assert_status(test_run(ARGV("chmod", "-R", "go=", test_path("run/history"))), 0);
    copy_in("fixture.pub", test_path("trust"));

    copy_in("kept.yaml", test_folder());
    copy_in("kept.yaml.minisig", test_folder());
    assert_syscall(symlink(test_program("echo-plugin"), test_path("plugin")));

    daemon_start(&(struct daemon_options){.arguments = ARGV("--manifest", test_path("kept.yaml"))});
    await_state("kept", "active");
    return older;
}

static void its_events_crashes_and_output_are_read(void **state) {
    start_on_the_fixture();

    json_t *events = ctl_json("events");
    assert_true(json_array_size(events) > 20);
    for (size_t i = 0; i < json_array_size(events); i++)
        assert_int_equal(number_at(json_array_get(events, i), "sequence"), i + 1);
    assert_string_equal(text_at(json_array_get(events_of_kind("revoke"), 0), "reason"),
                        "no longer trusted");

    assert_int_equal(number_at(json_array_get(events_of_kind("create"), 1), "sequence"), 21);

    json_t *crash = json_array_get(ctl_json("crashes", "kept"), 0);
    assert_int_equal(number_at(crash, "generation"), 1);
    assert_int_equal(number_at(crash, "exit_status"), 3);

    /* Two lines are stored, and the member fails twice again. */
    await_member("kept", "faulty", "lifecycle", "quarantined");
    daemon_await_output("last words", 4);
}

static void its_serial_generation_revoke_and_record_key_hold(void **state) {
    char *older = start_on_the_fixture();

    assert_int_equal(number_at(ctl_json("status", "kept"), "generation"), 2);
    assert_true(json_is_true(field(member_status("kept", "banned"), "revoked")));
    assert_string_equal(text_at(ctl_json("record", "kept"), "public_key"), RECORD_KEY);

    ctl_json("revoke", "kept");
    assert_contains(ctl_fails("create", older), "serial 7");
}

static void its_key_still_signs(void **state) {
    char *file = test_path("file");

    test_write_text(file, "anything");
    ctl_json("sign", "--key", fixture("fixture.key"), file);
    ctl_json("verify", "--trust-dir", fixture("."), file);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(its_events_crashes_and_output_are_read),
        TEST(its_serial_generation_revoke_and_record_key_hold),
        TEST(its_key_still_signs),
    };

    return RUN_TESTS(tests);
}
