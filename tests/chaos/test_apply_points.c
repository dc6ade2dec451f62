/* apply runs out of something at each step. The apply_faults tests kill it at each. */
#include <stdlib.h>
#include <string.h>

#include "chaos/sweep.h"
#include "integration/state_fixture.h"

static const char *wire_path, *rigged_clusterctl;
static const char *expected;

static void deploy_version(int version) {
    deploy_script("job", test_format("version %d", version));
    deploy("a.yaml", "name: a\nserial: %d\nmembers: {w: {exec: [./job]}}", version);
}

static const char *state_without_time(void) {
    json_t *state = state_json();

    assert_ok(json_object_del(field(state, "applied"), "time"));
    return test_format("%s %s %s", dump_at(state, "applied"), dump_at(state, "history"),
                       dump_at(state, "serials"));
}

static struct outcome run_rigged_apply(void) {
    sweep_arm(0);
    assert_syscall(setenv(TRIPWIRE_VARIABLE, wire_path, 1));
    struct child *child =
        child_start(ARGV(rigged_clusterctl, "apply", STATE_DIR, DEPLOY, "--json"));
    unsetenv(TRIPWIRE_VARIABLE);
    return child_wait(child);
}

/* The first scene has no fault, and shows what is right. */
static void scene(void) {
    remove_tree(STATE);
    copy_tree(test_path("before"), STATE);

    struct outcome outcome = run_rigged_apply();
    if (!sweep_disarm()) {
        assert_status(outcome, 0);
        expected = expected ?: state_without_time();
    }
    if (outcome.status == 0) {
        assert_string_equal(planned_for(parse_json(outcome.out), "a", "w"), "restart");
    } else {
        assert_contains(assert_status(outcome, 1).err, "clusterctl: ");
        assert_in_range(assert_state_is_whole(), 1, 2);
        apply();
    }
    assert_int_equal(assert_state_is_whole(), 2);
    assert_string_equal(state_without_time(), expected);
}

static void apply_leaves_the_old_revision_or_the_new_and_says_why(void **state) {
    wire_path = sweep_prepare(state);
    rigged_clusterctl = test_program("rigged-clusterctl");
    expected = NULL;
    state_prepare();
    deploy_version(1);
    apply();
    copy_tree(STATE, test_path("before"));
    deploy_version(2);
    sweep(scene, 24);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_FAULT(apply_leaves_the_old_revision_or_the_new_and_says_why, FAIL_SYSCALL),
        TEST_FAULT(apply_leaves_the_old_revision_or_the_new_and_says_why, FAIL_ALLOCATION),
    };

    return RUN_TESTS(tests);
}
