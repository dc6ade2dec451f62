/* clusterd --state-dir at its start: what it serves, what it refuses, and that each remedy works.
 */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/macros.h"
#include "integration/state_fixture.h"

#define STATE_FILE test_path("state/state.json")

static void apply_usual(void) {
    state_prepare();
    deploy_script("job", "as applied");
    deploy("a.yaml", "name: a\nserial: 3\nmembers: {w: {exec: [./job]}}");
    deploy("p.yaml", "name: p\napplies_to: [a]\nrules: [{users: [1], allow: [read]}]");
    apply();
}

static void assert_refuses(const char *code, const char *remedy) {
    size_t n_outputs = count_paths("run/history/output/*");
    const char *text = state_daemon_refuses();

    assert_contains(text, test_format("clusterd: %s: ", code));
    assert_contains(text, remedy);
    assert_int_equal(count_paths("run/history/output/*"), n_outputs);
}

static void assert_boots(void) {
    state_daemon_start();
    await_state("a", "active");
    assert_status(daemon_stop(SIGTERM), 0);
}

static void edit_state(const char *from, const char *to) {
    const char *text = test_read_file(STATE_FILE, NULL);
    const char *at = strstr(text, from);

    assert_non_null(at);
    test_write_text(STATE_FILE,
                    test_format("%.*s%s%s", (int)(at - text), text, to, at + strlen(from)));
}

static void it_takes_one_source_of_clusters(void **state) {
    state_prepare();
    struct daemon_options options = {
        .arguments = ARGV("--state-dir", STATE, "--manifest", deploy_sleeper("a", 0))};

    assert_contains(assert_status(child_wait(daemon_launch(&options)), 2).err, "either");
}

static void it_serves_what_was_applied_whatever_becomes_of_the_folder(void **state) {
    apply_usual();
    deploy_script("job", "edited");
    deploy_sleeper("b", 0);
    state_daemon_start();
    daemon_await_output("as applied", 1);
    assert_int_equal(json_array_size(ctl_json("list")), 1);

    remove_tree(DEPLOY);
    ctl_json("restart", "a");
    daemon_await_output("as applied", 2);
    ctl_json("revoke", "a");
    ctl_json("reset", "a");
    daemon_await_output("as applied", 3);
}

static void other_users_and_sandboxes_run_programs_from_the_private_catalog(void **state) {
    skip_unless_root("start members as another user");
    state_prepare();
    deploy_script("../libexec/job", "$CLUSTER_ROLE runs in $PWD with $1");
    copy_tree("/bin/echo", test_path("deploy/echo"));
    deploy("a.yaml", "name: a\nmembers:\n"
                     "  other: {exec: [../libexec/job, ./data], user: '61001'}\n"
                     "  boxed: {exec: [../libexec/job, x], user: '61001', sandbox: {}}\n"
                     "  binary: {exec: [./echo, binary runs], user: '61001', sandbox: {}}");
    apply();
    remove_tree(DEPLOY);
    remove_tree(test_path("libexec"));

    state_daemon_start();
    daemon_await_output("other runs in / with ./data", 1);
    daemon_await_output("boxed runs", 1);
    daemon_await_output("binary runs", 1);
}

static void a_missing_state_is_refused_and_an_empty_one_is_served(void **state) {
    state_prepare();
    assert_refuses("state_missing", "clusterctl init");
    ctl_json("init", STATE_DIR);
    state_daemon_start();
    assert_int_equal(json_array_size(ctl_json("list")), 0);
}

static void a_lost_or_damaged_state_comes_back_from_its_spare(void **state) {
    apply_usual();
    assert_syscall(unlink(STATE_FILE));
    assert_refuses("state_missing", "clusterctl init");
    ctl_json("init", STATE_DIR);
    assert_boots();

    assert_syscall(truncate(STATE_FILE, 100));
    assert_refuses("state_damaged", "clusterctl refresh");
    assert_contains(ctl_fails("init", STATE_DIR), "state_damaged");
    ctl_json("refresh", STATE_DIR);
    assert_boots();
    assert_true(test_exists(test_path("state/state.json.damaged")));

    assert_syscall(truncate(STATE_FILE, 0));
    assert_syscall(truncate(test_path("state/spare.json"), 0));
    assert_contains(ctl_fails("refresh", STATE_DIR), "move it away");
    assert_syscall(rename(STATE, test_path("away")));
    apply();
    assert_boots();
}

static void a_later_version_is_refused_and_left_alone(void **state) {
    apply_usual();
    edit_state("\"version\": 1", "\"version\": 2");
    assert_refuses("state_unsupported", "of version 2, and this program reads version 1; upgrade");
    assert_contains(ctl_fails("refresh", STATE_DIR), "state_unsupported");
    assert_contains(apply_fails(), "state_unsupported");
    assert_int_equal(number_at(state_json(), "version"), 2);
}

static void a_file_that_the_catalog_has_lost_or_has_wrong_is_refused(void **state) {
    apply_usual();
    for (char *const *name = ARGV("a.yaml", "p.yaml.minisig", "job"); *name; name++) {
        const char *path = catalog_file(*name);

        assert_syscall(unlink(path));
        assert_refuses("catalog_missing", "clusterctl apply DIR");
        assert_string_equal(dump_at(apply(), "repaired"), "true");

        test_write_text(path, "something else");
        assert_refuses("catalog_damaged", "clusterctl apply DIR");
        assert_string_equal(dump_at(ctl_json("refresh", STATE_DIR), "repaired"), "true");
    }
    assert_boots();

    /* A source that has changed is no source for a repair. */
    assert_syscall(unlink(catalog_file("job")));
    deploy_script("job", "edited");
    assert_contains(ctl_fails("refresh", STATE_DIR), "catalog_missing");
    assert_string_equal(planned_for(apply(), "a", "w"), "restart");
    assert_boots();
}

static void a_signature_counts_only_while_its_key_is_trusted(void **state) {
    apply_usual();
    assert_syscall(rename(test_path("trust/test.pub"), test_path("test.pub")));
    assert_refuses("signature_refused", "copy that key's .pub file there");
    assert_syscall(rename(test_path("test.pub"), test_path("trust/test.pub")));
    assert_boots();

    remove_tree(test_path("trust"));
    manifest_sign(test_path("deploy/a.yaml"));
    manifest_sign(test_path("deploy/p.yaml"));
    assert_refuses("signature_refused", "clusterctl apply DIR");
    assert_string_equal(text_at(planned(apply(), "a"), "change"), "restate");
    assert_boots();
}

static void a_binding_that_is_absent_or_not_the_signed_one_is_refused(void **state) {
    apply_usual();
    edit_state("\"applies_to\"", "\"other\"");
    assert_refuses("policy_unbound", "clusterctl apply DIR");
    apply();
    edit_state("\"applies_to\": [", "\"applies_to\": \"daemon\", \"was\": [");
    assert_refuses("policy_unbound", "clusterctl apply DIR");
    apply();
    assert_boots();
}

static void a_document_that_does_not_fit_its_entry_is_refused(void **state) {
    apply_usual();
    edit_state("\"./job\"", "\"./other\"");
    assert_refuses("document_invalid", "clusterctl apply DIR");
    apply();
    assert_boots();
}

static void one_cluster_that_cannot_start_keeps_all_from_starting(void **state) {
    apply_usual();
    deploy_script("installed", "installed");
    deploy("z.yaml", "name: z\nmembers: {w: {exec: [%s/installed]}}", DEPLOY);
    apply();
    undeploy("installed");
    assert_refuses("cluster_unstartable", "install it");
    deploy_script("installed", "installed");
    assert_boots();
}

static void a_serial_below_that_of_a_transient_cluster_is_refused(void **state) {
    apply_usual();
    daemon_start(NULL);
    cluster_create("name: a\nserial: 4\nmembers: {w: " SLEEPER "}");
    assert_status(daemon_stop(SIGTERM), 0);

    assert_refuses("serial_stale", "raise `serial`");
    deploy_sleeper("a", 4);
    apply();
    assert_boots();
}

static void a_folder_of_another_user_is_refused(void **state) {
    struct daemon_options options = {.uid = TEST_UID, .arguments = ARGV("--state-dir", STATE)};

    skip_unless_root("run the daemon as another user");
    apply_usual();
    assert_contains(assert_status(child_wait(daemon_launch(&options)), 1).err,
                    "state_unreadable: ");
    assert_status(test_run(ARGV("chown", "-R", test_format("%d", TEST_UID), STATE)), 0);
    daemon_start(&options);
    await_state("a", "active");
}

static void a_held_lock_is_no_error(void **state) {
    apply_usual();
    CLEANUP(fd_close)
    int lock = assert_syscall(open(test_path("state/lock"), O_RDONLY | O_CLOEXEC));
    assert_syscall(flock(lock, LOCK_EX));
    assert_boots();
}

/* Never regenerate this fixture. A new version of the format gets another beside it. */
static void a_state_folder_of_version_1_is_served_and_rolled_back(void **state) {
    state_prepare();
    copy_tree(test_source_path("tests/fixtures/state-1/state"), STATE);
    copy_tree(test_source_path("tests/fixtures/state-1/fixture.pub"), test_path("trust"));

    state_daemon_start();
    daemon_await_output("hello from revision 2", 1);
    await_state("idler", "active");
    assert_contains(dump_at(ctl_json("doctor"), "policies"), "\"readers\"");
    assert_contains(ctl_fails("create", deploy_sleeper("retired", 8)), "serial 9");

    json_t *report = rollback();
    assert_string_equal(outcome_of(report, "idler"), "removed");
    assert_string_equal(outcome_of(report, "retired"), "started");
    daemon_await_output("hello from revision 1", 1);
}

static void an_upgrade_onto_a_damaged_state_creates_nothing_until_it_is_mended(void **state) {
    state_prepare();
    deploy_sleeper("a", 2);
    apply();
    undeploy("a.yaml");
    apply();
    state_daemon_start();

    char *older = deploy_sleeper("a", 1);
    test_write_text(STATE_FILE, "damaged");
    assert_contains(ctl_fails("daemon-reexec"), "state_damaged");
    assert_contains(ctl_fails("create", older), "clusterctl refresh");

    ctl_json("refresh", STATE_DIR);
    assert_contains(ctl_fails("create", older), "serial_stale");
    ctl_json("create", deploy_sleeper("a", 2));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(it_takes_one_source_of_clusters),
        TEST(it_serves_what_was_applied_whatever_becomes_of_the_folder),
        TEST(other_users_and_sandboxes_run_programs_from_the_private_catalog),
        TEST(a_missing_state_is_refused_and_an_empty_one_is_served),
        TEST(a_lost_or_damaged_state_comes_back_from_its_spare),
        TEST(a_later_version_is_refused_and_left_alone),
        TEST(a_file_that_the_catalog_has_lost_or_has_wrong_is_refused),
        TEST(a_signature_counts_only_while_its_key_is_trusted),
        TEST(a_binding_that_is_absent_or_not_the_signed_one_is_refused),
        TEST(a_document_that_does_not_fit_its_entry_is_refused),
        TEST(one_cluster_that_cannot_start_keeps_all_from_starting),
        TEST(a_serial_below_that_of_a_transient_cluster_is_refused),
        TEST(a_folder_of_another_user_is_refused),
        TEST(a_held_lock_is_no_error),
        TEST(a_state_folder_of_version_1_is_served_and_rolled_back),
        TEST(an_upgrade_onto_a_damaged_state_creates_nothing_until_it_is_mended),
    };

    return RUN_TESTS(tests);
}
