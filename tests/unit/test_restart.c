/* Restart decisions under a fake clock, and against a plain model on seeded random histories. */
#include <string.h>

#include "base/macros.h"
#include "restart/restart.h"
#include "restart/vigil.h"
#include "support/test.h"

#define MS  CLUSTER_MSEC
#define SEC CLUSTER_SEC

struct fixture {
    struct restart restart;
    uint64_t now_ns;
};

static void fixture_deinit(void *fixture) {
    restart_deinit(&((struct fixture *)fixture)->restart);
}

static struct fixture *fixture_new(struct restart_config config) {
    struct fixture *fixture = test_alloc(sizeof(*fixture));

    assert_ok(restart_init(&fixture->restart, &config));
    test_defer(fixture_deinit, fixture);
    return fixture;
}

/* Runs for a time, ends, and waits out the delay. */
static struct restart_decision run(struct fixture *fixture, uint64_t run_ns, enum restart_end end) {
    restart_started(&fixture->restart, fixture->now_ns);
    fixture->now_ns += run_ns;

    struct restart_decision decision = restart_decide(&fixture->restart, end, fixture->now_ns);
    fixture->now_ns += decision.delay_ns;
    return decision;
}

static uint64_t delay_after_crash(struct fixture *fixture, uint64_t run_ns) {
    struct restart_decision decision = run(fixture, run_ns, RESTART_END_FAILURE);

    assert_int_equal(decision.verdict, RESTART_VERDICT_RESTART);
    return decision.delay_ns;
}

static void each_policy_restarts_after_its_own_kinds_of_end(void **state) {
    static const enum restart_verdict expected[][2] = {
        [RESTART_NEVER] = {RESTART_VERDICT_LEAVE, RESTART_VERDICT_LEAVE},
        [RESTART_ON_FAILURE] = {RESTART_VERDICT_LEAVE, RESTART_VERDICT_RESTART},
        [RESTART_ALWAYS] = {RESTART_VERDICT_RESTART, RESTART_VERDICT_RESTART},
    };

    for (size_t policy = 0; policy < ARRAY_SIZE(expected); policy++) {
        struct fixture *fixture = fixture_new((struct restart_config){policy, 5, SEC});

        assert_int_equal(run(fixture, 0, RESTART_END_NORMAL).verdict, expected[policy][0]);
        assert_int_equal(run(fixture, 0, RESTART_END_FAILURE).verdict, expected[policy][1]);
    }
}

static void the_delay_doubles_up_to_its_maximum(void **state) {
    static const uint64_t delays_ms[] = {100, 200, 400, 500, 500};
    struct fixture *fixture =
        fixture_new((struct restart_config){RESTART_ALWAYS, 9, 60 * SEC, 100 * MS, 500 * MS});

    for (size_t i = 0; i < ARRAY_SIZE(delays_ms); i++)
        assert_int_equal(delay_after_crash(fixture, 0), delays_ms[i] * MS);
}

static void a_long_streak_neither_overflows_nor_bends_a_flat_delay(void **state) {
    struct restart_config growing = {.backoff_base_ns = 3, .backoff_max_ns = UINT64_MAX};
    struct restart_config flat = {.backoff_base_ns = SEC, .backoff_max_ns = SEC};
    struct restart_config immediate = {.backoff_max_ns = SEC};

    for (uint32_t streak = 1; streak < 200; streak++) {
        assert_true(restart_backoff_ns(&growing, streak) >=
                    restart_backoff_ns(&growing, streak - 1));
        assert_int_equal(restart_backoff_ns(&flat, streak), SEC);
        assert_int_equal(restart_backoff_ns(&immediate, streak), 0);
    }
}

static void a_healthy_run_takes_the_delay_back_to_its_base(void **state) {
    struct fixture *fixture = fixture_new((struct restart_config)RESTART_CONFIG_DEFAULT);

    assert_int_equal(delay_after_crash(fixture, 0), 100 * MS);
    assert_int_equal(delay_after_crash(fixture, 30 * SEC - 1), 200 * MS);
    assert_int_equal(delay_after_crash(fixture, 30 * SEC), 100 * MS);
}

static void time_spent_not_running_is_no_healthy_run(void **state) {
    struct fixture *fixture = fixture_new((struct restart_config)RESTART_CONFIG_DEFAULT);

    delay_after_crash(fixture, 0);
    assert_int_equal(restart_decide(&fixture->restart, RESTART_END_FAILURE, 3600 * SEC).delay_ns,
                     200 * MS);
}

static void a_resource_busy_for_200_ms_does_not_spend_the_default_budget(void **state) {
    struct fixture *fixture = fixture_new((struct restart_config)RESTART_CONFIG_DEFAULT);

    while (fixture->now_ns < 200 * MS)
        delay_after_crash(fixture, 0);
    assert_int_equal(budget_used(&fixture->restart.budget, fixture->now_ns), 2);
}

static void a_spent_budget_stays_spent_until_it_is_reset(void **state) {
    struct fixture *fixture = fixture_new((struct restart_config)RESTART_CONFIG_DEFAULT);

    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < 5; i++)
            assert_int_equal(delay_after_crash(fixture, 0), (100 * MS) << i);
        assert_int_equal(run(fixture, 0, RESTART_END_FAILURE).verdict, RESTART_VERDICT_EXHAUSTED);
        assert_int_equal(run(fixture, 3600 * SEC, RESTART_END_FAILURE).verdict,
                         RESTART_VERDICT_EXHAUSTED);
        restart_reset(&fixture->restart);
    }
}

static void a_budget_of_zero_allows_no_restart(void **state) {
    struct fixture *fixture = fixture_new((struct restart_config){RESTART_ALWAYS, 0, SEC});

    assert_int_equal(run(fixture, 9 * SEC, RESTART_END_FAILURE).verdict, RESTART_VERDICT_EXHAUSTED);
}

static void a_pledge_violation_is_restarted_only_on_request(void **state) {
    struct restart_config config = {RESTART_ALWAYS, 5, SEC};

    assert_int_equal(run(fixture_new(config), 0, RESTART_END_VIOLATION).verdict,
                     RESTART_VERDICT_LEAVE);
    config.pledge_violations = true;
    assert_int_equal(run(fixture_new(config), 0, RESTART_END_VIOLATION).verdict,
                     RESTART_VERDICT_RESTART);
}

static void a_restart_is_charged_to_both_budgets_or_to_neither(void **state) {
    struct budget *shared = &fixture_new((struct restart_config){0, 2, SEC})->restart.budget;
    struct fixture *a = fixture_new((struct restart_config){RESTART_ALWAYS, 1, SEC});
    struct fixture *b = fixture_new((struct restart_config){RESTART_ALWAYS, 9, SEC});

    a->restart.shared = b->restart.shared = shared;
    delay_after_crash(a, 0);
    assert_int_equal(run(a, 0, RESTART_END_FAILURE).verdict, RESTART_VERDICT_EXHAUSTED);
    assert_int_equal(run(b, 0, RESTART_END_DEADLY).verdict, RESTART_VERDICT_QUARANTINE);
    delay_after_crash(b, 0);
    assert_int_equal(run(b, 0, RESTART_END_FAILURE).verdict, RESTART_VERDICT_GROUP_EXHAUSTED);
    assert_int_equal(budget_used(&b->restart.budget, 0), 1);
}

static uint32_t random_below(unsigned *seed, uint32_t bound) {
    return (uint32_t)rand_r(seed) % bound;
}

/* Times are small, so that charges often fall exactly on the window's edge. */
static void the_budget_agrees_with_a_full_history(void **state) {
    for (unsigned first_seed = 0; first_seed < 500; first_seed++) {
        unsigned seed = first_seed;
        uint32_t limit = random_below(&seed, 8);
        uint64_t window = 1 + random_below(&seed, 30);
        struct fixture *fixture = fixture_new((struct restart_config){0, limit, window});
        struct budget *budget = &fixture->restart.budget;
        uint64_t history[200];
        size_t n_history = 0;

        for (size_t step = 0; step < ARRAY_SIZE(history); step++) {
            uint64_t now = fixture->now_ns += random_below(&seed, 6);
            uint32_t used = 0;

            for (size_t i = 0; i < n_history; i++)
                used += history[i] + window > now;
            if (budget_used(budget, now) != used || budget_charge(budget, now) != (used < limit))
                test_fail("seed %u differs at step %zu", first_seed, step);
            if (used < limit)
                history[n_history++] = now;
        }
    }
}

static void an_endless_crash_loop_is_foreseen_exactly(void **state) {
    unsigned n_endless = 0;

    for (unsigned first_seed = 0; first_seed < 1000; first_seed++) {
        unsigned seed = first_seed;
        struct restart_config config = {RESTART_ON_FAILURE};

        config.max_restarts = random_below(&seed, 10);
        config.window_ns = 1 + random_below(&seed, 100);
        config.backoff_base_ns = random_below(&seed, 10);
        config.backoff_max_ns = config.backoff_base_ns + random_below(&seed, 30);

        struct fixture *fixture = fixture_new(config);
        bool endless = true;
        for (int i = 0; i < 100 && endless; i++)
            endless = run(fixture, 0, RESTART_END_FAILURE).verdict == RESTART_VERDICT_RESTART;

        if (restart_is_endless(&config) != endless)
            test_fail("seed %u was foreseen wrongly", first_seed);
        n_endless += endless;
    }
    assert_in_range(n_endless, 100, 900);
}

static void no_history_has_more_restarts_than_were_foreseen(void **state) {
    for (unsigned first_seed = 0; first_seed < 1000; first_seed++) {
        unsigned seed = first_seed;
        struct restart_config config = {RESTART_ALWAYS};
        uint64_t span = 1 + random_below(&seed, 100);

        config.max_restarts = random_below(&seed, 10);
        config.window_ns = 1 + random_below(&seed, 40);
        config.backoff_base_ns = random_below(&seed, 10);
        config.backoff_max_ns = config.backoff_base_ns + random_below(&seed, 10);

        uint32_t most = (uint32_t)restart_most_within(&config, span, UINT32_MAX);
        struct fixture *fixture = fixture_new(config);

        fixture->restart.shared =
            &fixture_new((struct restart_config){0, most, span})->restart.budget;
        for (int i = 0; i < 200; i++)
            if (run(fixture, random_below(&seed, 4), RESTART_END_FAILURE).verdict ==
                RESTART_VERDICT_GROUP_EXHAUSTED)
                test_fail("seed %u passed the bound of %u", first_seed, most);
    }
}

static void quarantine_agrees_with_a_history_of_the_latest_failures(void **state) {
    unsigned n_quarantined = 0;

    for (unsigned first_seed = 0; first_seed < 200; first_seed++) {
        unsigned seed = first_seed;
        struct quarantine_config config = {random_below(&seed, 5), 1 + random_below(&seed, 200)};
        struct tombstones index = {0};
        struct tombstone history[200];
        uint64_t now = 0;

        for (size_t step = 0; step < ARRAY_SIZE(history); step++) {
            uint32_t bits = random_below(&seed, 16);
            struct pattern pattern = {bits & 1, bits & 2, bits & 4, bits & 8};
            uint32_t alike = 0;

            now += random_below(&seed, 3);
            history[step] = (struct tombstone){pattern, now};
            tombstones_add(&index, &pattern, now);
            for (size_t i = 0; i <= step; i++)
                alike += step - i < TOMBSTONES_MAX && history[i].time_ns + config.window_ns > now &&
                         memcmp(&history[i].pattern, &pattern, sizeof(pattern)) == 0;

            bool applies = quarantine_applies(&config, &index, &pattern, now);
            if (applies != (config.threshold > 0 && alike >= config.threshold))
                test_fail("seed %u differs at step %zu", first_seed, step);
            n_quarantined += applies;
        }
    }
    assert_in_range(n_quarantined, 4000, 36000);
}

/* The member beats once in `period` of its own time, which stands still during a pause. */
static void no_pause_condemns_a_member_that_beats_in_time(void **state) {
    for (unsigned first_seed = 0; first_seed < 500; first_seed++) {
        unsigned seed = first_seed;
        uint64_t period = 1 + random_below(&seed, 200);
        uint64_t now = 0, own_time = 0;
        struct vigil vigil;

        vigil_begin(&vigil, 400, 0, now);
        for (int step = 0; step < 2000; step++) {
            now += random_below(&seed, 500) == 0 ? random_below(&seed, 5000) : 1;
            own_time++;
            if (now >= vigil.due_ns && vigil_look(&vigil, own_time / period, now))
                test_fail("seed %u was condemned at step %d", first_seed, step);
        }
    }
}

static uint64_t time_to_notice(uint64_t timeout, uint64_t lateness) {
    struct vigil vigil;
    uint64_t now = 0;

    vigil_begin(&vigil, timeout, 7, now);
    do
        now = vigil.due_ns + lateness;
    while (!vigil_look(&vigil, 7, now) && now < 100 * timeout);
    return now;
}

static void silence_is_noticed_at_the_timeout_and_also_by_a_slow_watcher(void **state) {
    assert_int_equal(time_to_notice(400, 0), 400);
    assert_int_equal(time_to_notice(401, 0), 404);
    assert_int_equal(time_to_notice(400, 900), (VIGIL_LOOKS + 1) * 1000);
}

static void a_new_budget_inherits_the_latest_charges_that_fit(void **state) {
    struct budget former, smaller;

    assert_ok(budget_init(&former, 3, 10));
    assert_ok(budget_init(&smaller, 2, 20));
    for (uint64_t now = 0; now <= 12; now += 4)
        assert_true(budget_charge(&former, now));

    budget_inherit(&smaller, &former);
    assert_int_equal(budget_used(&smaller, 27), 2);
    assert_int_equal(budget_used(&smaller, 28), 1);
    assert_int_equal(budget_used(&smaller, 32), 0);
    budget_deinit(&former);
    budget_deinit(&smaller);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(each_policy_restarts_after_its_own_kinds_of_end),
        TEST(the_delay_doubles_up_to_its_maximum),
        TEST(a_long_streak_neither_overflows_nor_bends_a_flat_delay),
        TEST(a_healthy_run_takes_the_delay_back_to_its_base),
        TEST(time_spent_not_running_is_no_healthy_run),
        TEST(a_resource_busy_for_200_ms_does_not_spend_the_default_budget),
        TEST(a_spent_budget_stays_spent_until_it_is_reset),
        TEST(a_budget_of_zero_allows_no_restart),
        TEST(the_budget_agrees_with_a_full_history),
        TEST(an_endless_crash_loop_is_foreseen_exactly),
        TEST(a_pledge_violation_is_restarted_only_on_request),
        TEST(a_restart_is_charged_to_both_budgets_or_to_neither),
        TEST(no_history_has_more_restarts_than_were_foreseen),
        TEST(quarantine_agrees_with_a_history_of_the_latest_failures),
        TEST(no_pause_condemns_a_member_that_beats_in_time),
        TEST(silence_is_noticed_at_the_timeout_and_also_by_a_slow_watcher),
        TEST(a_new_budget_inherits_the_latest_charges_that_fit),
    };

    return RUN_TESTS(tests);
}
