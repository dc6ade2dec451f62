/* init, plan, apply, refresh and rollback, with no daemon. */
#include <string.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/macros.h"
#include "integration/state_fixture.h"
#include "state/state.h"
#include "support/schema.h"

#define POLICY "name: p\napplies_to: [%s]\nrules: [{users: ['%s'], allow: [read]}]"

static void init_and_apply_change_nothing_the_second_time(void **state) {
    state_prepare();
    assert_contains(ctl_fails("rollback", STATE_DIR), "state_missing");
    assert_contains(ctl_fails("refresh", STATE_DIR), "state_missing");
    assert_string_equal(dump_at(ctl_json("init", STATE_DIR), "created"), "true");
    deploy_sleeper("a", 0);
    assert_contains(assert_status(ctl("apply", STATE_DIR, DEPLOY), 0).out, "Applied revision 1.");

    const char *before = test_read_file(test_path("state/state.json"), NULL);
    assert_string_equal(dump_at(ctl_json("init", STATE_DIR), "created"), "false");
    assert_string_equal(dump_at(apply(), "changed"), "false");
    assert_string_equal(test_read_file(test_path("state/state.json"), NULL), before);
}

static void plan_names_what_restarts_and_writes_nothing(void **state) {
    static const char manifest[] =
        "name: a\nmembers:\n  same: {exec: [sleep, '9'], user: '61001'}\n"
        "  script: {exec: [./job], sandbox: {}}\n"
        "  patient: {exec: [sleep, '9'], stop_timeout: %s}\n"
        "  %s: {principal: {uid: 1}}";
    state_prepare();
    deploy_script("job", "one");
    deploy("a.yml", manifest, "1s", "old");
    deploy_sleeper("b", 0);
    assert_string_equal(text_at(planned(plan(), "a"), "change"), "add");
    assert_false(test_exists(STATE));
    apply();

    deploy_script("job", "two");
    deploy("a.yml", manifest, "2s", "new");
    undeploy("b.yaml");
    deploy("p.yaml", POLICY, "a, typo", "1");
    json_t *report = plan();
    assert_string_equal(planned_for(report, "a", "same"), "none");
    assert_string_equal(planned_for(report, "a", "script"), "restart");
    assert_string_equal(planned_for(report, "a", "patient"), "adjust");
    assert_string_equal(planned_for(report, "a", "new"), "add");
    assert_string_equal(planned_for(report, "a", "old"), "remove");
    assert_string_equal(text_at(planned(report, "b"), "change"), "remove");
    assert_string_equal(dump_at(report, "unconfined"),
                        "[{\"cluster\":\"a\",\"role\":\"patient\"}]");
    assert_string_equal(dump_at(report, "loose_bindings"),
                        "[{\"policy\":\"p\",\"cluster\":\"typo\"}]");

    const char *text = assert_status(ctl("plan", STATE_DIR, DEPLOY), 0).out;
    assert_contains(text, "    restart script");
    assert_contains(text, "patient of a has neither");
    assert_null(strstr(text, "same"));
    assert_int_equal(assert_state_is_whole(), 1);
}

static void assert_refused(const char *cause) {
    assert_contains(ctl_fails("plan", STATE_DIR, DEPLOY), cause);
    assert_contains(apply_fails(), cause);
    assert_int_equal(assert_state_is_whole(), 1);
    assert_int_equal(count_paths("state/catalog/*"), 2);
}

static void one_bad_file_keeps_all_from_being_applied(void **state) {
    state_prepare();
    deploy_sleeper("a", 0);
    test_write_text(test_path("deploy/README"), "ignored");
    test_write_text(test_path("deploy/.hidden.yaml"), "ignored");
    test_write_text(test_path("deploy/below/x.yaml"), "ignored");
    apply();
    deploy_sleeper("a", 1);

    test_write_text(test_path("deploy/z.yaml"), "unsigned");
    assert_refused("clusterctl sign");
    test_write_text(deploy("z.yaml", "name: z"), "tampered");
    assert_refused("z.yaml");
    deploy("z.yaml", "name: a\nmembers: {w: " SLEEPER "}");
    assert_refused("both describe a cluster named a");
    deploy("z.yaml", "name: z\nmembers: {w: {exec: [./absent]}}");
    assert_refused("deploy/absent");
    deploy("z.yaml", "name: z\nmembers: {w: {exec: [./README]}}");
    assert_refused("chmod +x");
    deploy("z.yaml", "name: z\nmembers: {w: {exec: [no-such-program]}}");
    assert_refused("cluster_unstartable");
    deploy_script("job", "unpinned");
    deploy("z.yaml", "name: z\nmembers: {w: {exec: [./job], sha256: '%064d'}}", 0);
    assert_refused("sha256");
    deploy("z.yaml", POLICY, "a", "no-such-user");
    assert_refused("no user named");
    undeploy("z.yaml");
    assert_syscall(mkfifo(test_path("deploy/z.yaml"), 0600));
    assert_refused("not a regular file");
}

static void only_a_folder_that_is_meant_to_be_empty_removes_everything(void **state) {
    state_prepare();
    deploy_sleeper("a", 0);
    apply();
    assert_contains(ctl_fails("apply", STATE_DIR, test_folder()), "holds no *.yaml");
    assert_contains(ctl_fails("apply", STATE_DIR, test_path("deploy/a.yaml")), "name the folder");

    assert_syscall(mkdir(test_path("empty"), 0755));
    ctl_json("apply", STATE_DIR, test_path("empty"));
    assert_null(applied_entry("clusters", "a"));

    rollback();
    undeploy("a.yaml");
    assert_string_equal(text_at(planned(apply(), "a"), "change"), "remove");
}

static void the_highest_serial_outlasts_removal_and_only_rollback_goes_below(void **state) {
    state_prepare();
    deploy_sleeper("a", 5);
    apply();
    deploy_sleeper("a", 7);
    apply();
    undeploy("a.yaml");
    apply();
    deploy_sleeper("a", 5);
    assert_contains(apply_fails(), "serial_stale");

    assert_int_equal(number_at(rollback(), "restores"), 2);
    assert_int_equal(number_at(rollback(), "restores"), 1);
    assert_int_equal(number_at(applied_entry("clusters", "a"), "serial"), 5);
    assert_string_equal(dump_at(json_array_get(field(state_json(), "rollbacks"), 0), "lowered"),
                        "[{\"kind\":\"cluster\",\"name\":\"a\",\"serial\":5,\"highest\":7}]");

    /* What was restored may stay, but nothing else below the highest may come. */
    assert_string_equal(dump_at(apply(), "changed"), "false");
    deploy_sleeper("a", 6);
    assert_contains(apply_fails(), "serial 7 was already applied");

    assert_int_equal(number_at(rollback(), "restores"), 0);
    assert_contains(ctl_fails("rollback", STATE_DIR), "nothing left");
    ctl_json("rollback", STATE_DIR, "--to", "2");
    assert_int_equal(number_at(applied_entry("clusters", "a"), "serial"), 7);
    assert_status(ctl("rollback", STATE_DIR, "--to", "two"), 2);
}

static void history_is_bounded_and_takes_its_files_along(void **state) {
    state_prepare();
    for (int serial = 1; serial <= STATE_HISTORY_MAX + 2; serial++) {
        deploy_sleeper("a", serial);
        apply();
    }
    assert_int_equal(count_paths("state/catalog/*"), 2 * (STATE_HISTORY_MAX + 1));
    assert_contains(ctl_fails("rollback", STATE_DIR, "--to", "1"), "not among the 16");
    ctl_json("rollback", STATE_DIR, "--to", "2");
    assert_state_is_whole();
}

static void a_change_can_be_tied_to_the_revision_that_was_planned_against(void **state) {
    state_prepare();
    deploy_sleeper("a", 1);
    apply();
    deploy_sleeper("a", 2);
    assert_contains(ctl_fails("apply", STATE_DIR, "--if-revision", "0", DEPLOY), "state_changed");
    ctl_json("apply", STATE_DIR, "--if-revision", dump_at(plan(), "revision"), DEPLOY);
    assert_int_equal(assert_state_is_whole(), 2);
}

static void a_user_gets_folders_of_their_own_and_root_writes_as_them(void **state) {
    skip_unless_root("be another user");
    state_prepare();
    deploy_sleeper("a", 0);
    assert_syscall(mkdir(test_path("home"), 0755));
    assert_syscall(chown(test_path("home"), TEST_UID, TEST_UID));
    test_write_text(test_path("home/.config/cluster/trust/test.pub"),
                    test_read_file(test_path("trust/test.pub"), NULL));
    assert_status(test_run(ARGV("chmod", "-R", "a+rX", test_folder())), 0);

    char *const *as_user = ARGV("env", "-u", "XDG_STATE_HOME", "-u", "XDG_CONFIG_HOME",
                                test_format("HOME=%s", test_path("home")),
                                shared_program("clusterctl"), "apply", DEPLOY);
    assert_status(child_wait(child_start_as(TEST_UID, as_user)), 0);

    deploy_sleeper("a", 1);
    ctl_json("apply", "--state-dir", test_path("home/.local/state/cluster"), "--trust-dir",
             test_path("trust"), DEPLOY);
    assert_contains(assert_status(child_wait(child_start_as(TEST_UID, as_user)), 0).out,
                    "No changes; revision 2");
    assert_string_equal(test_run(ARGV("find", test_path("home/.local"), "-uid", "0")).out, "");
}

static void assert_matches(json_t *value, const char *schema, const char *part) {
    json_t *values = parse_json("[]");

    json_array_append(values, value);
    assert_all_match_schema(values, schema, part);
}

static void reports_and_the_state_match_their_schemas(void **state) {
    json_t *changes = parse_json("[]");

    state_prepare();
    assert_matches(ctl_json("init", STATE_DIR), "reports", "init");
    state_daemon_start();
    deploy_script("job", "hello");
    deploy("p.yaml", POLICY, "a, b", "1");
    for (int serial = 1; serial <= 2; serial++) {
        deploy("a.yaml",
               "name: a\nserial: %d\nmembers: {w: {exec: [./job], ready: exec}, "
               "v: {principal: {uid: 1}}}\nchannels: [{host: w, guest: v}]",
               serial);
        json_array_append(changes, apply());
    }
    json_array_append(changes, rollback());
    json_array_append(changes, ctl_json("import", STATE_DIR));

    assert_all_match_schema(changes, "reports", "apply");
    assert_matches(plan(), "reports", "plan");
    assert_matches(ctl_json("refresh", STATE_DIR), "reports", "refresh");
    assert_matches(state_json(), "state", "");
    assert_all_match_schema(ctl_json("events"), "event", "");
}

static void link_as_user(const char *target, const char *path) {
    assert_syscall(symlink(target, path));
    assert_syscall(lchown(path, TEST_UID, TEST_UID));
}

static void a_users_link_leads_root_only_to_that_users_folders(void **state) {
    skip_unless_root("own a link as another user");
    state_prepare();
    deploy_sleeper("a", 0);
    assert_syscall(mkdir(test_path("private"), 0700));
    link_as_user("private", STATE);
    assert_syscall(symlink(STATE, test_path("ours")));

    assert_contains(apply_fails(), "symbolic link of uid 61001");
    assert_contains(ctl_fails("init", "--state-dir", test_path("ours/below")), "symbolic link");
    assert_int_equal(count_paths("private/*"), 0);

    assert_syscall(chmod(test_folder(), 0755));
    assert_syscall(chown(test_path("private"), TEST_UID, TEST_UID));
    apply();
}

static void tidying_does_not_follow_a_link_in_place_of_the_catalog(void **state) {
    char *other = test_path(test_format("elsewhere/%064d/file", 0));

    state_prepare();
    ctl_json("init", STATE_DIR);
    test_write_text(other, "");
    assert_syscall(symlink(test_path("elsewhere"), test_path("state/catalog")));
    ctl_json("refresh", STATE_DIR);
    assert_true(test_exists(other));
}

/* The state's owner chooses `source`, and may not be allowed to read what root finds there. */
static void refresh_copies_nothing_that_was_not_applied(void **state) {
    char events[4096];

    state_prepare();
    deploy_sleeper("a", 0);
    apply();
    assert_syscall(unlink(catalog_file("a.yaml")));
    deploy_script("secret", "not for the state's owner");
    deploy("b.yaml", "name: b\nmembers: {w: {exec: [./secret]}}");

    CLEANUP(fd_close) int watch = assert_syscall(inotify_init1(IN_CLOEXEC | IN_NONBLOCK));
    assert_syscall(inotify_add_watch(watch, test_path("state/catalog"), IN_DELETE));
    assert_string_equal(dump_at(ctl_json("refresh", STATE_DIR), "repaired"), "true");
    assert_int_equal(read(watch, events, sizeof(events)), -1);
    assert_int_equal(count_paths("state/catalog/*/*"), 2);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(init_and_apply_change_nothing_the_second_time),
        TEST(plan_names_what_restarts_and_writes_nothing),
        TEST(one_bad_file_keeps_all_from_being_applied),
        TEST(only_a_folder_that_is_meant_to_be_empty_removes_everything),
        TEST(the_highest_serial_outlasts_removal_and_only_rollback_goes_below),
        TEST(history_is_bounded_and_takes_its_files_along),
        TEST(a_change_can_be_tied_to_the_revision_that_was_planned_against),
        TEST(a_user_gets_folders_of_their_own_and_root_writes_as_them),
        TEST(reports_and_the_state_match_their_schemas),
        TEST(a_users_link_leads_root_only_to_that_users_folders),
        TEST(tidying_does_not_follow_a_link_in_place_of_the_catalog),
        TEST(refresh_copies_nothing_that_was_not_applied),
    };

    return RUN_TESTS(tests);
}
