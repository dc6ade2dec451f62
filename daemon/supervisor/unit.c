#include "supervisor/unit.h"

#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "base/fd.h"
#include "loop/log.h"
#include "registry/gate.h"
#include "registry/revoke.h"
#include "supervisor/crash.h"
#include "supervisor/crew.h"

/* A program that libcluster has told of a revoke exits by itself, if SIGTERM lets it get there. */
#define FAREWELL_NS CLUSTER_SEC

static struct reactor *reactor_of(const struct unit *unit) {
    return unit->seat->role->cluster->registry->reactor;
}

static void note_failure_to_start(struct unit *unit, int error) {
    unit->ending.failed = true;
    snprintf(unit->ending.text, sizeof(unit->ending.text), "did not start: %s",
             cluster_strerror(error));
}

static void note_exit(struct unit *unit, const siginfo_t *end) {
    struct ending *ending = &unit->ending;

    if (ending->failed)
        return;

    ending->failed = end->si_code != CLD_EXITED || end->si_status != 0;
    if (end->si_code == CLD_EXITED)
        snprintf(ending->text, sizeof(ending->text), "exited with status %d", end->si_status);
    else
        snprintf(ending->text, sizeof(ending->text), "was killed by signal %d (%s)", end->si_status,
                 strsignal(end->si_status));
}

static void take_report(struct unit *unit) {
    source_stop(&unit->report);

    int r = process_read_report(&unit->process, unit->recipe);
    if (r < 0)
        note_failure_to_start(unit, r);
    else if (unit->recipe->spec->n_channels == 0)
        member_join(unit->member);
}

/* Leaves neither a process nor a member, however far the start had got. */
static void collect(struct unit *unit) {
    source_stop(&unit->report);
    source_stop(&unit->death);

    if (unit->process.pid != 0) {
        siginfo_t end = process_reap(&unit->process);

        note_exit(unit, &end);
        crew_process_ended(unit->crew);
    }
    if (unit->member) {
        bool planned = !unit->ending.failed || unit->state == UNIT_STOPPING;

        member_exited(unit->member, planned ? DEPARTURE_EXITED : DEPARTURE_CRASHED);
        member_unref(TAKE(unit->member));
    }
}

static void on_report(struct source *source, uint32_t events) {
    take_report(container_of(source, struct unit, report));
}

static void on_death(struct source *source, uint32_t events) {
    struct unit *unit = container_of(source, struct unit, death);
    struct crash crash;

    if (unit->process.report >= 0)
        take_report(unit);
    collect(unit);
    if (unit->state != UNIT_STOPPING)
        crash_record(unit->seat, &unit->process, CRASH_NONE, &crash);
    unit_dispatch(unit, UNIT_ENDED);
}

static int launch(struct unit *unit) {
    const struct account *account = &unit->recipe->account;
    struct process *process = &unit->process;
    CLEANUP(fd_close) int socket = -1;

    int r = member_expect(unit->seat, &unit->member, &socket);
    if (r >= 0)
        r = process_spawn(process, unit->recipe, socket);
    if (r < 0)
        return r;

    crew_process_started(unit->crew);
    restart_started(&unit->restart, clock_now_ns());
    r = member_spawned(unit->member, process->pidfd,
                       &(struct identity){process->pid, account->uid, account->gid});
    if (r >= 0)
        r = source_start(&unit->death, reactor_of(unit), process->pidfd, POLLIN, on_death);
    if (r >= 0)
        r = source_start(&unit->report, reactor_of(unit), process->report, POLLIN, on_report);
    return r;
}

static void come_to_rest(struct unit *unit, enum unit_state state) {
    unit->state = state;
    alarm_cancel(&unit->alarm);
    seat_set_abandoned(unit->seat, true);
}

static void rest(struct unit *unit) {
    come_to_rest(unit, UNIT_STOPPED);
}

static void start(struct unit *unit) {
    if (!role_is_open(unit->seat->role)) {
        rest(unit);
        return;
    }

    unit->restarts += unit->state == UNIT_BACKOFF;
    unit->state = UNIT_STARTING;
    unit->ending = (struct ending){0};
    alarm_cancel(&unit->alarm);
    seat_set_abandoned(unit->seat, false);

    int r = launch(unit);
    if (r < 0) {
        note_failure_to_start(unit, r);
        collect(unit);
        unit_dispatch(unit, UNIT_ENDED);
    }
}

static void run(struct unit *unit) {
    unit->state = UNIT_RUNNING;
}

static void announce_end(struct unit *unit, const char *next) {
    struct role *role = unit->seat->role;

    if (unit->ending.failed)
        log_line("%s: %s %s", role->cluster->name, role->spec->role, unit->ending.text);
    cluster_emit(role->cluster, EVENT_EXIT,
                 json_pack("{ss si sI so ss}", "role", role->spec->role, "instance",
                           unit->seat->index, "incarnation", (json_int_t)unit->seat->incarnations,
                           "reason", audit_text(unit->ending.text), "lifecycle", next));
}

/* No limping: a cluster does not go on without a role that it requires. */
static void fail(struct unit *unit, const char *why) {
    struct role *role = unit->seat->role;

    come_to_rest(unit, UNIT_FAILED);
    announce_end(unit, unit_lifecycle(unit));
    if (role->required && !role_has_prospects(role))
        revoke_on_our_own(role->cluster,
                          "%s %s, and %s; mend the cause, then `clusterctl reset %s`",
                          role->spec->role, unit->ending.text, why, role->cluster->name);
}

static void decide(struct unit *unit) {
    struct restart_decision decision = {.verdict = RESTART_VERDICT_LEAVE};
    bool open = role_is_open(unit->seat->role);

    if (open)
        decision = restart_decide(&unit->restart, unit->ending.failed, clock_now_ns());

    if (decision.verdict == RESTART_VERDICT_EXHAUSTED) {
        fail(unit, "its restart budget is spent");
    } else if (decision.verdict == RESTART_VERDICT_RESTART) {
        unit->state = UNIT_BACKOFF;
        alarm_set_after(&unit->alarm, decision.delay_ns);
        announce_end(unit, unit_lifecycle(unit));
    } else if (open && unit->ending.failed) {
        fail(unit, "its policy is not to restart");
    } else {
        rest(unit);
        announce_end(unit, unit_lifecycle(unit));
    }
}

static void press(struct unit *unit) {
    process_signal_group(&unit->process, unit->next_signal);
    if (unit->next_signal == SIGKILL)
        return;

    /* A stopped process would see the SIGTERM only after its time was up. */
    process_signal_group(&unit->process, SIGCONT);
    unit->next_signal = SIGKILL;
    alarm_set_after(&unit->alarm, unit->recipe->spec->stop_timeout_ns);
}

static void stop(struct unit *unit) {
    unit->state = UNIT_STOPPING;
    unit->next_signal = SIGTERM;
    unit->start_again = false;

    if (unit->member->attached && unit->member->state == MEMBER_DEPARTED)
        alarm_set_after(&unit->alarm, min_u64(FAREWELL_NS, unit->recipe->spec->stop_timeout_ns));
    else
        press(unit);
}

static void plan_to_start(struct unit *unit) {
    unit->start_again = true;
}

static void plan_to_rest(struct unit *unit) {
    unit->start_again = false;
}

static void finish_stop(struct unit *unit) {
    unit->ending.failed = false;
    rest(unit);
    announce_end(unit, unit_lifecycle(unit));
    if (unit->start_again)
        start(unit);
}

/* clang-format off */
static const struct {
    const char *lifecycle;
    void (*on[UNIT_EVENT_COUNT])(struct unit *unit);
} states[UNIT_STATE_COUNT] = {
    [UNIT_STOPPED]  = {"stopped",  {[UNIT_START] = start}},
    [UNIT_STARTING] = {"starting", {[UNIT_STOP] = stop, [UNIT_JOINED] = run, [UNIT_ENDED] = decide}},
    [UNIT_RUNNING]  = {"running",  {[UNIT_STOP] = stop, [UNIT_ENDED] = decide}},
    [UNIT_STOPPING] = {"running",  {[UNIT_START] = plan_to_start, [UNIT_STOP] = plan_to_rest,
                                    [UNIT_ENDED] = finish_stop, [UNIT_ALARM] = press}},
    [UNIT_BACKOFF]  = {"backoff",  {[UNIT_START] = start, [UNIT_STOP] = rest, [UNIT_ALARM] = start}},
    [UNIT_FAILED]   = {"failed",   {[UNIT_START] = start}},
};
/* clang-format on */

void unit_dispatch(struct unit *unit, enum unit_event event) {
    if (states[unit->state].on[event])
        states[unit->state].on[event](unit);
}

const char *unit_lifecycle(const struct unit *unit) {
    return states[unit->state].lifecycle;
}

static void on_alarm(struct alarm *alarm) {
    unit_dispatch(container_of(alarm, struct unit, alarm), UNIT_ALARM);
}

int unit_init(struct unit *unit, struct crew *crew, struct seat *seat, struct recipe *recipe) {
    *unit = (struct unit){.crew = crew, .seat = seat, .recipe = recipe};
    alarm_init(&unit->alarm, reactor_of(unit), on_alarm);
    seat->supervision = unit;
    return restart_init(&unit->restart, &recipe->spec->restart);
}

void unit_deinit(struct unit *unit) {
    collect(unit);
    alarm_cancel(&unit->alarm);
    restart_deinit(&unit->restart);
    unit->seat->supervision = NULL;
}
