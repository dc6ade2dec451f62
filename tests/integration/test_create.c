/* Creating a cluster: what is refused, in which words, and that a refusal changes nothing. */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/membership.h"

#define SLEEPER "members: {a: {exec: [sleep, '600']}}"

/* The message has to name the cause and the remedy. */
static void assert_refused(const char *manifest, const char *cause, const char *remedy) {
    const char *before = assert_status(ctl("list"), 0).out;
    struct outcome outcome = assert_status(ctl("create", manifest), 1);

    assert_contains(outcome.err, cause);
    assert_contains(outcome.err, remedy);
    assert_string_equal(outcome.out, "");
    assert_string_equal(assert_status(ctl("list"), 0).out, before);
}

static void an_unsigned_manifest_is_refused(void **state) {
    daemon_start(NULL);
    test_write_text(test_path("m.yaml"), "version: 1\nname: m\n" SLEEPER);
    assert_refused(test_path("m.yaml"), "not signed", "clusterctl sign");
}

static void a_tampered_manifest_is_refused(void **state) {
    daemon_start(NULL);
    char *path = manifest_write("name: m\n" SLEEPER);

    test_write_text(path, test_format("%s# one more line\n", test_read_file(path, NULL)));
    assert_refused(path, "changed", "sign");
    assert_contains(text_at(json_array_get(events_of_kind("denial"), 0), "reason"), "changed");
}

static void a_key_counts_only_while_it_is_in_the_trust_folder(void **state) {
    daemon_start(NULL);
    char *path = manifest_write("name: m\n" SLEEPER);

    assert_status(ctl("keygen", test_path("other")), 0);
    assert_status(ctl("sign", "--key", test_path("other.key"), path), 0);
    assert_refused(path, "not trusted", "sign with a trusted key");

    assert_syscall(link(test_path("other.pub"), test_path("trust/other.pub")));
    ctl_json("create", path);
    ctl_json("revoke", "m");

    assert_syscall(unlink(test_path("trust/other.pub")));
    assert_refused(path, "not trusted", "sign with a trusted key");
    assert_contains(ctl_fails("reset", "m"), test_path("trust"));
    assert_string_equal(cluster_state("m"), "revoked");
}

static void a_manifest_that_minisign_signed_is_accepted(void **state) {
    if (test_run(ARGV("minisign", "-v")).status != 0)
        test_skip("skipped: minisign is not installed");

    daemon_start(NULL);
    test_write_text(test_path("m.yaml"), "version: 1\nname: m\n" SLEEPER);
    assert_status(test_run(ARGV("minisign", "-G", "-W", "-p", test_path("trust/theirs.pub"), "-s",
                                test_path("theirs.key"))),
                  0);
    assert_status(
        test_run(ARGV("minisign", "-S", "-s", test_path("theirs.key"), "-m", test_path("m.yaml"))),
        0);
    assert_string_equal(text_at(ctl_json("create", "--wait", test_path("m.yaml")), "state"),
                        "active");
}

static void an_invalid_manifest_is_refused_with_its_place(void **state) {
    daemon_start(NULL);
    char *path = manifest_write("name: m\nmembers:\n  a:\n    exce: [sleep]");

    assert_refused(path, test_format("%s:5:5", path), "exec");
}

static void a_missing_program_is_refused_before_any_other_starts(void **state) {
    static const char format[] = "name: m\nmembers: {first: {exec: [touch, %s]}, a: {exec: [%s]}}";
    char *mark = test_path("started");

    daemon_start(NULL);
    test_write_text(test_path("plain"), "not a program\n");
    assert_refused(manifest_write(format, mark, "/no/such"), "/no/such", "correct `exec`");
    assert_refused(manifest_write(format, mark, "no-such-program"), "no-such-program",
                   "install it");
    assert_refused(manifest_write(format, mark, "./plain"), test_path("plain"), "chmod +x");
    assert_false(test_exists(mark));
    assert_int_equal(number_at(cluster_create("name: m\n" SLEEPER), "generation"), 1);
}

static void an_unknown_user_is_refused(void **state) {
    daemon_start(NULL);
    assert_refused(manifest_write("name: m\nmembers: {a: {exec: [sleep, '9'], user: no-such}}"),
                   "no user named \"no-such\"", "add that user");
    assert_refused(manifest_write("name: m\nmembers: {a: {principal: {user: no-such}}}"),
                   "no user named \"no-such\"", "add that user");
}

static void a_name_in_use_is_refused_until_it_is_revoked(void **state) {
    daemon_start(NULL);
    char *path = manifest_write("name: m\n" SLEEPER);

    ctl_json("create", "--wait", path);
    assert_refused(path, "already active", "clusterctl revoke m");
    ctl_json("revoke", "m");
    assert_int_equal(number_at(ctl_json("create", "--wait", path), "generation"), 2);
    assert_int_equal(json_array_size(ctl_json("list")), 1);
}

static void an_older_serial_is_refused_also_by_the_next_daemon(void **state) {
    char *older = manifest_write("name: m\nserial: 6\n" SLEEPER);
    char *newer = manifest_write("name: m\nserial: 7\n" SLEEPER);

    daemon_start(NULL);
    ctl_json("create", newer);
    ctl_json("revoke", "m");
    assert_refused(older, "serial 7 was already accepted", "raise `serial`");
    assert_refused(manifest_write("name: m\n" SLEEPER), "has serial 0", "raise `serial`");

    assert_status(daemon_stop(SIGTERM), 0);
    daemon_start(NULL);
    assert_refused(older, "serial 7 was already accepted", "raise `serial`");
    assert_int_equal(number_at(ctl_json("create", newer), "generation"), 2);
}

static void a_damaged_or_newer_ledger_is_refused_rather_than_forgotten(void **state) {
    daemon_start(NULL);
    char *path = manifest_write("name: m\n" SLEEPER);

    test_write_text(test_path("run/history/m.ledger"), "{\"version\": 1, \"gener");
    assert_refused(path, "m.ledger", "removing it");
    test_write_text(test_path("run/history/m.ledger"), "{\"version\": 9}");
    assert_refused(path, "version 9", "version 1");
}

static void every_command_says_when_no_daemon_runs(void **state) {
    char *path = manifest_write("name: m\n" SLEEPER);
    cluster_member *member;

    assert_syscall(setenv("CLUSTER_RUNTIME_DIR", test_path("nowhere"), 1));
    const char *messages[] = {
        ctl_fails("create", path), ctl_fails("list"),
        ctl_fails("status", "m"),  ctl_fails("revoke", "m"),
        ctl_fails("events"),       ctl_fails("join", "m", "a", "--", "true"),
        ctl_fails("record", "m"),  ctl_fails("call", "m", "a", "1"),
    };
    for (size_t i = 0; i < sizeof(messages) / sizeof(messages[0]); i++)
        assert_contains(messages[i], test_format("clusterd is not running in %s; start it",
                                                 test_path("nowhere")));
    assert_error(membership_try(membership_loop(), "m", "a", &member), -ECONNREFUSED);
}

static void a_misspelt_name_gets_a_suggestion(void **state) {
    daemon_start(NULL);
    cluster_form("name: imaging\nmembers: {sharpen: {exec: [sleep, '600']}}");

    assert_contains(ctl_fails("status", "imagin"), "did you mean imaging?");
    assert_contains(ctl_fails("revoke", "imaging", "sharpn"), "did you mean sharpen?");
    assert_status(ctl("revoke", "imaging", ""), 2);
    assert_string_equal(text_at(member_status("imaging", "sharpen"), "state"), "joined");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(an_unsigned_manifest_is_refused),
        TEST(a_tampered_manifest_is_refused),
        TEST(a_key_counts_only_while_it_is_in_the_trust_folder),
        TEST(a_manifest_that_minisign_signed_is_accepted),
        TEST(an_invalid_manifest_is_refused_with_its_place),
        TEST(a_missing_program_is_refused_before_any_other_starts),
        TEST(an_unknown_user_is_refused),
        TEST(a_name_in_use_is_refused_until_it_is_revoked),
        TEST(an_older_serial_is_refused_also_by_the_next_daemon),
        TEST(a_damaged_or_newer_ledger_is_refused_rather_than_forgotten),
        TEST(every_command_says_when_no_daemon_runs),
        TEST(a_misspelt_name_gets_a_suggestion),
    };

    return RUN_TESTS(tests);
}
