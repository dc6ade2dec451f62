/*
 * A commit can come in the middle of a start, so a unit, its run and its member need not agree.
 * The time without a daemon counts against nobody: what a member has to do in time, it gets its
 * whole time for again.
 */
#include "supervisor/resumption.h"

#include "base/clock.h"
#include "base/fd.h"
#include "loop/log.h"
#include "supervisor/memory.h"

static void restore_notifier(struct run *run, const struct run_fact *saved,
                             struct salvage *salvage) {
    int kept = salvage_take(salvage, &saved->notifier);

    run->was_deaf = kept < 0;
    if (run_adopt_notifier(run, saved->notify_address, kept) < 0) {
        log_line("%s: cannot listen on its NOTIFY_SOCKET again, so it has no watchdog; restart it",
                 run->recipe->label);
        run->watchdog.timeout_ns = 0;
    }
}

int run_restore(struct member *member, const struct fact *fact, struct salvage *salvage) {
    const struct run_fact *saved = &fact->run;
    struct unit *unit = member->seat ? member->seat->supervision : NULL;

    if (!unit || unit->run.member || unit->state < UNIT_STARTING)
        return -EBADMSG;

    int pidfd = salvage_open_process(salvage, &saved->process);
    if (pidfd < 0 && pidfd != -ESRCH)
        return pidfd;

    struct run *run = &unit->run;
    run->member = member_ref(member);
    run->code_version = saved->code_version;
    run->watchdog.timeout_ns = saved->watchdog_ns;
    process_adopt(&run->process, run->recipe, pidfd < 0 ? -1 : pidfd, saved);

    /* A page that the member was never sent is as good as a new one. */
    CLEANUP(fd_close) int page = salvage_take_memfd(salvage, &saved->vitals);
    run->watchdog.stamp = member->attached ? saved->vitals : (struct file_stamp){0};
    watchdog_take_back(&run->watchdog, &page);

    if (saved->notify_address[0] != '\0')
        restore_notifier(run, saved, salvage);
    run_note(run);
    return run_watch_adopted(run);
}

/* Whatever was started is ended, and that costs the role nothing. */
static void undo_start(struct unit *unit) {
    struct member *member = unit->run.member ?: unit->run.seat->member;

    if (unit->run.member)
        run_discard(&unit->run);
    else if (member)
        member_exited(member, DEPARTURE_EXITED);

    if (unit->state >= UNIT_STARTING)
        unit->state = unit_is_leaving(unit) ? unit->afterwards : UNIT_WAITING;
}

static void set_alarm_again(struct unit *unit, uint64_t longest_ns) {
    alarm_set(&unit->alarm, min_u64(unit->alarm.deadline_ns, clock_deadline(longest_ns)));
}

static void resume_unit(struct unit *unit) {
    const struct manifest_member *spec = unit->post->role->spec;
    struct run *run = &unit->run;

    if (!run_has_process(run))
        undo_start(unit);

    if (unit->state == UNIT_BACKOFF)
        set_alarm_again(unit, spec->restart.config.backoff_max_ns);
    else if (unit->state == UNIT_STOPPING)
        set_alarm_again(unit, spec->stop_timeout_ns);
    else if (unit->state == UNIT_STARTING)
        alarm_set_after(&unit->alarm, spec->ready_timeout_ns);
    else if (unit->state == UNIT_DYING)
        run_kill(run, run->verdict);

    /* Its READY=1 may have found nobody. It is believed before the boot gate loses patience. */
    run->was_deaf &= unit->state == UNIT_STARTING && spec->ready == MANIFEST_READY_NOTIFY;
    if (run->was_deaf)
        alarm_set_after(&unit->alarm, spec->ready_timeout_ns / 2);

    if (unit->state == UNIT_RUNNING)
        watchdog_start(&run->watchdog, run->watchdog.timeout_ns);
    if (run_has_process(run))
        run_resume(run);
    unit_note(unit);
}

void crew_resume(struct crew *crew) {
    bool had_begun = crew->entry.journal != NULL;

    crew_for_any_unit (unit, crew)
        resume_unit(unit);
    if (had_begun)
        crew_carry_on(crew);
    else
        crew_start(crew);
}
