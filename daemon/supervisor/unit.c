#include "supervisor/unit.h"

#include "base/clock.h"
#include "manifest/units.h"
#include "registry/gate.h"
#include "registry/notes.h"
#include "supervisor/memory.h"
#include "supervisor/sequence.h"
#include "supervisor/verdict.h"

/* A program that libcluster has told of a revoke exits by itself, if SIGTERM lets it get there. */
#define FAREWELL_NS CLUSTER_SEC

static const struct manifest_member *spec_of(const struct unit *unit) {
    return unit->post->role->spec;
}

/* Each action takes the state that its cell of the table names. */

static void enter(struct unit *unit, enum unit_state state) {
    unit->state = state;
    alarm_cancel(&unit->alarm);

    if (state == UNIT_STOPPED || unit_is_over(unit))
        unit->swept = unit->is_restart = false;
    if (!unit_has_failed(unit) && state != UNIT_DYING)
        unit->failure = FAILURE_NONE;

    /* Giving a seat up is left to the review, which may first promote a fallback. */
    if (!unit_is_over(unit))
        seat_set_abandoned(unit->run.seat, false);
    crew_review_soon(unit->post->crew);
}

static void launch(struct unit *unit, enum unit_state state) {
    unit->restarts += unit->is_restart;
    unit->swept = unit->is_restart = false;
    enter(unit, state);

    restart_started(&unit->restart, clock_now_ns());
    run_start(&unit->run, standby_is_waiting(&unit->standby) ? &unit->standby : NULL);
    if (unit->state == state)
        alarm_set_after(&unit->alarm, spec_of(unit)->ready_timeout_ns);
}

static void serve(struct unit *unit, enum unit_state state) {
    unit->post->was_ready = true;
    post_note(unit->post);
    enter(unit, state);
    watchdog_start(&unit->run.watchdog, unit->run.watchdog.timeout_ns);
}

static void kill_late(struct unit *unit, enum unit_state state) {
    char timeout[UNITS_TEXT_SIZE];

    if (run_presume_ready(&unit->run))
        return;

    run_blame(&unit->run, "was not ready within %s",
              duration_format(spec_of(unit)->ready_timeout_ns, timeout));
    run_kill(&unit->run, CRASH_NONE);
    enter(unit, state);
}

static void kill_hung(struct unit *unit, enum unit_state state) {
    char timeout[UNITS_TEXT_SIZE];

    run_blame(&unit->run, "did not kick its watchdog for %s",
              duration_format(unit->run.watchdog.timeout_ns, timeout));
    run_kill(&unit->run, CRASH_WATCHDOG);
    enter(unit, state);
}

static void kill_empty(struct unit *unit, enum unit_state state) {
    run_blame(&unit->run, "lived on after the program that had joined for it was gone");
    run_kill(&unit->run, CRASH_UNKNOWN);
    enter(unit, state);
}

static void give_up(struct unit *unit, enum unit_state state) {
    run_blame(&unit->run, "did not come up");
    if (run_has_process(&unit->run))
        run_kill(&unit->run, unit->run.verdict);

    unit->failure = FAILURE_BOOT;
    enter(unit, state);
    if (unit_has_failed(unit))
        verdict_announce_failure(unit);
}

static void decide(struct unit *unit, enum unit_state unused) {
    struct verdict verdict = verdict_reach(unit, clock_now_ns());

    unit->failure = verdict.failure;
    enter(unit, verdict.state);
    verdict_announce_end(unit);

    if (unit_has_failed(unit)) {
        verdict_announce_failure(unit);
    } else if (unit->state == UNIT_BACKOFF) {
        unit->is_restart = true;

        /* A standby need not wait. Its own successor does, so the rate of starts is the same. */
        bool has_standby = standby_is_waiting(&unit->standby);
        unit->standby.delay_ns = has_standby ? verdict.delay_ns : 0;
        alarm_set_after(&unit->alarm, has_standby ? 0 : verdict.delay_ns);
        sequence_sweep(unit);
    }
}

static void plan(struct unit *unit, enum unit_state afterwards) {
    if (unit->afterwards != afterwards)
        crew_review_soon(unit->post->crew);
    unit->afterwards = afterwards;
}

static void leave(struct unit *unit, enum unit_state afterwards) {
    enter(unit, UNIT_LEAVING);
    plan(unit, afterwards);
}

static void press(struct unit *unit, enum unit_state unused) {
    if (unit->next_signal == SIGKILL) {
        process_signal_group(&unit->run.process, SIGKILL);
        return;
    }

    /*
     * A stopped process would see the SIGTERM only after its time was up. SIGCONT goes first, or
     * it could cancel a stop that the process needs on its way out, as a leak checker does.
     */
    process_signal_group(&unit->run.process, SIGCONT);
    process_signal_group(&unit->run.process, SIGTERM);
    unit->next_signal = SIGKILL;
    alarm_set_after(&unit->alarm, spec_of(unit)->stop_timeout_ns);
}

static void stop(struct unit *unit, enum unit_state state) {
    const struct member *member = unit->run.member;

    enter(unit, state);
    unit->run.stop_requested = true;
    unit->next_signal = SIGTERM;

    /* Or our successor would take the end that we cause for a crash. */
    cluster_commit(member->cluster);

    if (member->attached && member->state == MEMBER_DEPARTED)
        alarm_set_after(&unit->alarm, min_u64(FAREWELL_NS, spec_of(unit)->stop_timeout_ns));
    else
        press(unit, state);
}

/* Whether it is on its way out for a sweep, and no later command has other plans for it. */
static bool leaves_for_sweep(const struct unit *unit) {
    bool never = unit->restart.config.policy == RESTART_NEVER;

    return unit->is_restart && unit->afterwards == (never ? UNIT_IDLE : UNIT_WAITING);
}

/* A sweep excuses only the end that we asked for, and not a failure of the member's own. */
static void finish(struct unit *unit, enum unit_state state) {
    if (unit->run.ending.failed && leaves_for_sweep(unit)) {
        decide(unit, state);
        return;
    }
    enter(unit, unit->afterwards);
    verdict_announce_end(unit);
}

/* clang-format off */
#define STOPPABLE(action)                        \
    [UNIT_STOP]      = {action, UNIT_STOPPED},   \
    [UNIT_RESTART]   = {action, UNIT_WAITING},   \
    [UNIT_DISMISS]   = {action, UNIT_IDLE}

#define ALIVE                                    \
    STOPPABLE(leave),                            \
    [UNIT_GIVE_UP]   = {give_up, UNIT_DYING},    \
    [UNIT_ENDED]     = {decide}

#define ON_ITS_WAY_OUT                           \
    STOPPABLE(plan),                             \
    [UNIT_START]     = {plan, UNIT_WAITING},     \
    [UNIT_ENDED]     = {finish}

/* An event that a state does not list changes nothing. */
static const struct {
    const char *lifecycle;
    struct {
        void (*action)(struct unit *unit, enum unit_state state);
        enum unit_state state;
    } on[UNIT_EVENT_COUNT];
} states[UNIT_STATE_COUNT] = {
    [UNIT_IDLE] = {"stopped", {
        [UNIT_START]     = {enter, UNIT_WAITING},
        [UNIT_RESTART]   = {enter, UNIT_WAITING},
    }},
    [UNIT_STOPPED] = {"stopped", {
        STOPPABLE(enter),
        [UNIT_START]     = {enter, UNIT_WAITING},
    }},
    [UNIT_FAILED] = {"failed", {
        [UNIT_RESET]     = {enter, UNIT_WAITING},
    }},
    [UNIT_QUARANTINED] = {"quarantined", {
        [UNIT_RESET]     = {enter, UNIT_WAITING},
    }},
    [UNIT_BACKOFF] = {"backoff", {
        STOPPABLE(enter),
        [UNIT_START]     = {enter, UNIT_WAITING},
        [UNIT_RESET]     = {enter, UNIT_WAITING},
        [UNIT_ALARM]     = {enter, UNIT_WAITING},
        [UNIT_GIVE_UP]   = {give_up, UNIT_FAILED},
    }},
    [UNIT_WAITING] = {"starting", {
        STOPPABLE(enter),
        [UNIT_MAY_START] = {launch, UNIT_STARTING},
        [UNIT_GIVE_UP]   = {give_up, UNIT_FAILED},
    }},
    [UNIT_STARTING] = {"starting", {
        ALIVE,
        [UNIT_READY]     = {serve, UNIT_RUNNING},
        [UNIT_HUNG]      = {kill_hung, UNIT_DYING},
        [UNIT_DESERTED]  = {kill_empty, UNIT_DYING},
        [UNIT_ALARM]     = {kill_late, UNIT_DYING},
    }},
    [UNIT_RUNNING] = {"running", {
        ALIVE,
        [UNIT_HUNG]      = {kill_hung, UNIT_DYING},
        [UNIT_DESERTED]  = {kill_empty, UNIT_DYING},
    }},
    [UNIT_DYING] = {"running", {
        ALIVE,
    }},
    [UNIT_LEAVING] = {"running", {
        ON_ITS_WAY_OUT,
        [UNIT_MAY_STOP]  = {stop, UNIT_STOPPING},
    }},
    [UNIT_STOPPING] = {"running", {
        ON_ITS_WAY_OUT,
        [UNIT_ALARM]     = {press},
    }},
};
/* clang-format on */

void unit_dispatch(struct unit *unit, enum unit_event event) {
    if (!states[unit->state].on[event].action)
        return;

    /* Whoever asks for a restart may have changed what the program reads at its start. */
    if (event == UNIT_RESTART)
        standby_dismiss(unit);

    /* Before as well as after, since the action may commit. */
    unit_note(unit);
    states[unit->state].on[event].action(unit, states[unit->state].on[event].state);
    unit_note(unit);
}

/* One that was killed for never being ready must not look as if it had been. */
const char *unit_lifecycle(const struct unit *unit) {
    bool unready = run_has_process(&unit->run) && !unit->run.is_ready;

    return states[unready ? UNIT_STARTING : unit->state].lifecycle;
}

bool unit_is_coming(const struct unit *unit) {
    if (unit_is_leaving(unit))
        return unit->afterwards == UNIT_WAITING;
    return unit->state == UNIT_BACKOFF || unit->state == UNIT_WAITING ||
           unit->state == UNIT_STARTING || unit->state == UNIT_DYING;
}

static void on_alarm(struct alarm *alarm) {
    unit_dispatch(container_of(alarm, struct unit, alarm), UNIT_ALARM);
}

static void on_news(struct run *run, enum run_news news, const struct crash *crash) {
    static const enum unit_event events[] = {
        [RUN_READY] = UNIT_READY,
        [RUN_HUNG] = UNIT_HUNG,
        [RUN_DESERTED] = UNIT_DESERTED,
        [RUN_ENDED] = UNIT_ENDED,
    };
    struct unit *unit = container_of(run, struct unit, run);

    if (crash)
        unit->end = verdict_classify(unit, crash, clock_now_ns());
    unit_dispatch(unit, events[news]);
}

int unit_init(struct unit *unit, struct post *post, struct seat *seat) {
    *unit = (struct unit){.post = post};
    run_init(&unit->run, seat, post->recipe, on_news);
    alarm_init(&unit->alarm, post->role->cluster->registry->reactor, on_alarm);
    standby_init(unit);
    seat->supervision = unit;

    int r = restart_init(&unit->restart, &spec_of(unit)->restart.config);
    if (post->crew->budget.window_ns > 0)
        unit->restart.shared = &post->crew->budget;
    return r;
}

void unit_deinit(struct unit *unit) {
    standby_deinit(unit);
    run_deinit(&unit->run);
    journal_strike(&unit->entry);
    alarm_cancel(&unit->alarm);
    restart_deinit(&unit->restart);
    unit->run.seat->supervision = NULL;
}
