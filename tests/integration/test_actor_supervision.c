/* Supervisors: strategies, policies, budgets, references, tombstones and who may look. */
#include "actor_fixture.h"

static cluster_supervisor *nest(cluster_supervisor *parent,
                                const cluster_supervisor_options *options) {
    cluster_supervisor *nested;

    assert_ok(cluster_supervisor_nest(parent, options, &nested));
    return nested;
}

static void check_strategy(cluster_strategy strategy, const char *expected) {
    stage_open(0, SUPERVISOR_OPTIONS(.strategy = strategy));
    spawn(stage.root, PROBE(), "a");
    cluster_actor_ref b = spawn(stage.root, PROBE(), "b");
    spawn(stage.root, PROBE(.restart = CLUSTER_RESTART_TEMPORARY), "t");
    spawn(stage.root, PROBE(), "c");
    assert_diary("+a +b +t +c");

    make_return(b, CLUSTER_STOP_ABNORMAL);
    assert_diary(expected);
    assert_int_equal(inspect(stage.root).restarts, 1);
    assert_int_equal(inspect(stage.root).tombstones, 1);
    stage_close();
    assert_contains(diary_read(), "-b -a");
}

static void each_strategy_restarts_its_own_set_in_order(void **state) {
    check_strategy(CLUSTER_ONE_FOR_ONE, "-b +b");
    check_strategy(CLUSTER_ONE_FOR_ALL, "-b -c -t -a +a +b +c");
    check_strategy(CLUSTER_REST_FOR_ONE, "-b -c -t +b +c");
}

static void each_policy_judges_each_reason(void **state) {
    /* By policy, then by reason. */
    const char *const restarts[] = {"nnyynyy", "yyyynyy", "nnnnnnn"};

    stage_open(0, SUPERVISOR_OPTIONS(.max_restarts = 100));
    for (int policy = 0; policy <= CLUSTER_RESTART_TEMPORARY; policy++) {
        for (int reason = CLUSTER_STOP_NORMAL; reason <= CLUSTER_STOP_STORE_FAILED; reason++) {
            cluster_actor_ref actor = spawn(stage.root, PROBE(.restart = policy), "a");
            uint64_t tombstones = inspect(stage.root).tombstones;
            bool again = restarts[policy][reason - CLUSTER_STOP_NORMAL] == 'y';
            bool failure = reason > CLUSTER_STOP_SHUTDOWN;

            make_return(actor, reason);
            assert_diary(again ? "+a -a +a" : "+a -a");
            assert_int_equal(observe(actor).last_reason, reason);
            assert_int_equal(observe(actor).lifecycle, again     ? CLUSTER_LIFECYCLE_RUNNING
                                                       : failure ? CLUSTER_LIFECYCLE_FAILED
                                                                 : CLUSTER_LIFECYCLE_STOPPED);
            assert_int_equal(inspect(stage.root).tombstones, tombstones + failure);
        }
    }
}

static void a_pledge_violation_restarts_only_by_choice(void **state) {
    stage_open(0, SUPERVISOR_OPTIONS(.restart_pledge_violations = true));
    make_return(spawn(stage.root, PROBE(), "a"), CLUSTER_STOP_PLEDGE_VIOLATED);
    assert_diary("+a -a +a");
}

static void a_reference_survives_restarts_and_goes_stale_with_its_slot(void **state) {
    stage_open(0, NULL);
    cluster_actor_ref actor = spawn(stage.root, PROBE(.restart = CLUSTER_RESTART_PERMANENT), "a");

    assert_int_equal(ask_count(actor), 1);
    assert_ok(cluster_supervisor_interrupt(stage.root, actor, CLUSTER_STOP_KILLED));
    assert_int_equal(ask_count(actor), 1);
    assert_int_equal(observe(actor).restarts, 1);

    assert_ok(cluster_supervisor_stop(stage.root, actor, CLUSTER_STOP_ABNORMAL));
    assert_error(tell_note(actor, "late"), -ESRCH);
    assert_diary("+a -a +a -a");
    assert_int_equal(latest_tombstone(stage.root).reason, CLUSTER_STOP_ABNORMAL);

    spawn(stage.root, PROBE(), "b");
    assert_error(tell_note(actor, "stale"), -ESTALE);
    assert_error(cluster_supervisor_stop(stage.root, actor, CLUSTER_STOP_KILLED), -ESTALE);
    assert_diary("+b");
}

static int refuse(cluster_actor *self, void *userdata, void **state) {
    diary_write("try");
    return -EBUSY;
}

static void a_spent_budget_stops_all_and_is_reported_once(void **state) {
    cluster_actor_spec hopeless = *PROBE();

    hopeless.setup = refuse;
    stage_open(0, SUPERVISOR_OPTIONS(.name = "top", .max_restarts = 2));
    cluster_actor_ref bystander = spawn(stage.root, PROBE(), "a");
    spawn(stage.root, &hopeless, NULL);

    assert_error(cluster_scheduler_run(stage.scheduler), -ENOTRECOVERABLE);
    assert_contains(cluster_strerror(-ENOTRECOVERABLE), "\"top\"");
    assert_diary("+a try try try -a");
    assert_int_equal(inspect(stage.root).lifecycle, CLUSTER_LIFECYCLE_FAILED);
    assert_int_equal(inspect(stage.root).restarts_left, 0);
    assert_int_equal(latest_tombstone(stage.root).error, -EBUSY);
    assert_error(tell_note(bystander, "late"), -ESRCH);
    assert_error(cluster_supervisor_spawn(stage.root, PROBE(), "b", NULL), -ESHUTDOWN);
}

static void a_supervisor_without_restarts_fails_with_its_first_child(void **state) {
    stage_open(0, SUPERVISOR_OPTIONS(.max_restarts = CLUSTER_NO_RESTARTS));
    cluster_actor_ref actor = spawn(stage.root, PROBE(), "a");

    make_return(actor, -EIO);
    assert_error(cluster_scheduler_run(stage.scheduler), -ENOTRECOVERABLE);
    assert_int_equal(inspect(stage.root).restarts, 0);
    assert_int_equal(inspect(stage.root).lifecycle, CLUSTER_LIFECYCLE_FAILED);
}

static void a_count_that_a_handler_returns_by_mistake_is_a_failure(void **state) {
    stage_open(0, NULL);
    cluster_actor_ref other = spawn(stage.root, PROBE(), "a");
    cluster_actor_ref actor = spawn(stage.root, PROBE(), "b");

    make_return(actor, 1);
    settle();
    cluster_tombstone tombstone = latest_tombstone(stage.root);
    assert_string_equal(cluster_stop_reason_name(tombstone.reason), "abnormal");
    assert_int_equal(tombstone.error, 1);
    assert_true(cluster_actor_ref_equal(tombstone.actor, actor));
    assert_false(cluster_actor_ref_equal(tombstone.actor, other));
    assert_string_equal(cluster_stop_reason_name(CLUSTER_STOP_STORE_FAILED), "store-failed");
    assert_string_equal(cluster_stop_reason_name(0), "unknown");
}

static void restarts_leave_the_window(void **state) {
    stage_open(0, SUPERVISOR_OPTIONS(.max_restarts = 1, .window_ns = CLUSTER_MSEC));
    cluster_actor_ref actor = spawn(stage.root, PROBE(), "a");

    for (int i = 0; i < 3; i++) {
        make_return(actor, -EIO);
        settle();
        wait_until(inspect(stage.root).restarts_left == 1);
    }
    assert_int_equal(observe(actor).restarts, 3);
}

static void a_nested_supervisor_that_gives_up_is_restarted_whole(void **state) {
    stage_open(0, SUPERVISOR_OPTIONS(.strategy = CLUSTER_REST_FOR_ONE));
    spawn(stage.root, PROBE(), "first");
    cluster_supervisor *inner =
        nest(stage.root, SUPERVISOR_OPTIONS(.name = "inner", .max_restarts = 1));
    cluster_actor_ref a = spawn(inner, PROBE(), "a");
    cluster_actor_ref b = spawn(nest(inner, NULL), PROBE(), "b");
    spawn(stage.root, PROBE(), "last");
    assert_diary("+first +a +b +last");

    make_return(a, -EIO);
    assert_diary("-a +a");
    make_return(a, -EIO);
    assert_diary("-a -b -last +a +b +last");
    assert_string_equal(latest_tombstone(stage.root).name, "inner");
    assert_int_equal(inspect(inner).restarts_left, 1);
    assert_int_equal(ask_count(b), 1);

    cluster_supervisor_free(inner);
    assert_string_equal(diary_read(), "-a -b");
    assert_error(tell_note(b, "late"), -ESTALE);
    assert_int_equal(inspect(stage.root).children, 2);
}

static int free_own_supervisor(cluster_actor *self, cluster_message *message, void *state) {
    cluster_supervisor_free(state);
    diary_write("freed");
    return 0;
}

static void a_callback_can_free_its_own_supervisor(void **state) {
    cluster_actor_spec spec = {sizeof(spec), .handler = free_own_supervisor};

    stage_open(0, NULL);
    cluster_supervisor *inner = nest(stage.root, NULL);
    spawn(inner, PROBE(), "a");
    assert_ok(cluster_actor_tell(spawn(inner, &spec, inner), 0, NULL, 0));
    assert_diary("+a freed -a");
    assert_int_equal(inspect(stage.root).children, 0);
}

static void a_supervisor_reaches_only_what_is_below_it(void **state) {
    cluster_actor_status status = {sizeof(status)};

    stage_open(0, NULL);
    cluster_supervisor *inner = nest(stage.root, NULL);
    cluster_actor_ref above = spawn(stage.root, PROBE(), "above");
    cluster_actor_ref below = spawn(inner, PROBE(), "below");

    assert_error(cluster_supervisor_inspect_actor(inner, above, &status), -EPERM);
    assert_error(cluster_supervisor_stop(inner, above, CLUSTER_STOP_KILLED), -EPERM);
    assert_error(cluster_supervisor_interrupt(inner, above, CLUSTER_STOP_KILLED), -EPERM);
    assert_error(cluster_supervisor_revive(inner, above), -EPERM);
    assert_ok(cluster_supervisor_stop(stage.root, below, CLUSTER_STOP_NORMAL));
    assert_diary("+above");
}

static void a_snapshot_shows_what_the_spec_allows(void **state) {
    const uint64_t lengths[] = {1, 0, 1}, types[] = {0, 0, PROBE_COUNT};

    stage_open(0, NULL);
    for (int level = 0; level <= CLUSTER_OBSERVE_MESSAGE_TYPE; level++) {
        cluster_actor_ref actor = spawn(stage.root, PROBE(.observe = level), "a");

        assert_int_equal(observe(actor).lifecycle, CLUSTER_LIFECYCLE_STARTING);
        ask_count(actor);
        make_return(actor, -EIO);
        assert_int_equal(observe(actor).activity, CLUSTER_ACTIVITY_READY);
        assert_int_equal(observe(actor).mailbox_length, lengths[level]);
        assert_int_equal(observe(actor).message_type, types[level]);
        settle();
        assert_int_equal(latest_tombstone(stage.root).message_type,
                         level == CLUSTER_OBSERVE_NONE ? 0 : PROBE_RETURN);
    }
}

static cluster_tombstone fail_on(cluster_actor_ref actor, int input) {
    assert_ok(cluster_actor_tell(actor, PROBE_RETURN, (int[]){-EIO, input}, 2 * sizeof(int)));
    settle();
    return latest_tombstone(stage.root);
}

static void the_same_failure_on_the_same_input_is_quarantined(void **state) {
    stage_open(0, SUPERVISOR_OPTIONS(.max_restarts = 100));
    cluster_actor_ref actor = spawn(
        stage.root,
        PROBE(.name = "picky", .quarantine = true, .digest_payload = true, .code_version = 9), "a");

    for (int input = 0; input < 4; input++)
        assert_int_equal(fail_on(actor, input).matches, 1);
    assert_false(fail_on(actor, 0).deadly);

    cluster_tombstone third = fail_on(actor, 0);
    assert_true(third.deadly);
    assert_string_equal(third.name, "picky");
    assert_int_equal(third.sequence, 6);
    assert_int_equal(third.restarts, 5);
    assert_int_equal(third.code_version, 9);
    assert_int_equal(observe(third.actor).lifecycle, CLUSTER_LIFECYCLE_QUARANTINED);
    assert_int_equal(inspect(stage.root).quarantined, 1);
    assert_error(tell_note(actor, "no"), -EHOSTDOWN);

    assert_ok(cluster_supervisor_revive(stage.root, actor));
    assert_error(cluster_supervisor_revive(stage.root, actor), -EALREADY);
    assert_int_equal(ask_count(actor), 1);
}

static void classification_follows_the_spec(void **state) {
    stage_open(0, SUPERVISOR_OPTIONS(.max_restarts = 100));
    cluster_actor_ref plain = spawn(stage.root, PROBE(.deadly_threshold = 2), "a");
    cluster_actor_ref forgetful = spawn(stage.root, PROBE(.tombstone_window_ns = 1), "b");
    cluster_actor_ref unmarked = spawn(stage.root, PROBE(.no_tombstones = true), "c");

    assert_false(fail_on(plain, 1).deadly);
    assert_true(fail_on(plain, 2).deadly);
    assert_int_equal(observe(plain).lifecycle, CLUSTER_LIFECYCLE_RUNNING);
    fail_on(forgetful, 1);
    assert_int_equal(fail_on(forgetful, 1).matches, 1);
    assert_int_equal(fail_on(unmarked, 1).sequence, 4);
}

static int take_odd_ones(const cluster_tombstone *tombstone, void *userdata) {
    uint64_t *seen = userdata;

    *seen += tombstone->sequence == *seen + 1;
    return tombstone->sequence % 2 ? 0 : -ENOSPC;
}

static void the_sink_gets_every_tombstone_and_the_latest_are_kept(void **state) {
    cluster_tombstone tombstone = {sizeof(tombstone)};
    uint64_t seen = 0;

    stage_open(0, NULL);
    cluster_supervisor *inner = nest(stage.root, NULL);
    cluster_supervisor_on_tombstone(stage.root, take_odd_ones, &seen);
    for (int i = 0; i < 101; i++)
        make_return(spawn(inner, PROBE(.restart = CLUSTER_RESTART_TEMPORARY), "a"), -EIO);
    settle();

    assert_int_equal(seen, 101);
    assert_int_equal(inspect(stage.root).sink_appends, 51);
    assert_int_equal(inspect(stage.root).sink_failures, 50);
    assert_ok(cluster_supervisor_tombstone(inner, 63, &tombstone));
    assert_int_equal(tombstone.sequence, 38);
    assert_error(cluster_supervisor_tombstone(inner, 64, &tombstone), -ENOENT);
}

static void tombstones_that_wait_for_the_sink_are_bounded(void **state) {
    uint64_t seen = 0;

    stage_open(0, NULL);
    cluster_supervisor_on_tombstone(stage.root, take_odd_ones, &seen);
    for (int i = 0; i < 5000; i++)
        assert_ok(cluster_supervisor_stop(stage.root, spawn(stage.root, PROBE(), "a"),
                                          CLUSTER_STOP_KILLED));
    settle();
    assert_int_equal(seen, 4096);
    assert_int_equal(inspect(stage.root).sink_failures, 5000 - 4096 / 2);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(each_strategy_restarts_its_own_set_in_order),
        TEST(each_policy_judges_each_reason),
        TEST(a_pledge_violation_restarts_only_by_choice),
        TEST(a_reference_survives_restarts_and_goes_stale_with_its_slot),
        TEST(a_spent_budget_stops_all_and_is_reported_once),
        TEST(a_supervisor_without_restarts_fails_with_its_first_child),
        TEST(a_count_that_a_handler_returns_by_mistake_is_a_failure),
        TEST(restarts_leave_the_window),
        TEST(a_nested_supervisor_that_gives_up_is_restarted_whole),
        TEST(a_callback_can_free_its_own_supervisor),
        TEST(a_supervisor_reaches_only_what_is_below_it),
        TEST(a_snapshot_shows_what_the_spec_allows),
        TEST(the_same_failure_on_the_same_input_is_quarantined),
        TEST(classification_follows_the_spec),
        TEST(the_sink_gets_every_tombstone_and_the_latest_are_kept),
        TEST(tombstones_that_wait_for_the_sink_are_bounded),
    };

    return RUN_TESTS(tests);
}
