#include "supervisor/run.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/fd.h"
#include "base/process.h"
#include "control/client.h"
#include "registry/recall.h"
#include "supervisor/memory.h"
#include "supervisor/tombstones.h"

/* Nothing announces that a tracer has let go, so we ask, at pauses that double up to the last. */
#define REAPING_FIRST_PAUSE_NS CLUSTER_MSEC
#define REAPING_LAST_PAUSE_NS  (128 * CLUSTER_MSEC)

/* For a wrapper to exit after its program, with a status that says more than our kill would. */
#define DESERTION_GRACE_NS CLUSTER_SEC

static struct registry *registry_of(const struct run *run) {
    return run->seat->role->cluster->registry;
}

void run_blame(struct run *run, const char *format, ...) {
    va_list arguments;

    if (run->ending.failed)
        return;

    run->ending.failed = true;
    va_start(arguments, format);
    vsnprintf(run->ending.text, sizeof(run->ending.text), format, arguments);
    va_end(arguments);
}

static void note_failure_to_start(struct run *run, int error) {
    run->ending.untrusted = error == -EKEYREJECTED;
    run_blame(run, "did not start: %s", cluster_strerror(error));
}

static void note_exit(struct run *run, const siginfo_t *end) {
    struct ending *ending = &run->ending;

    if (ending->failed)
        return;

    ending->failed = !run->stop_requested && (end->si_code != CLD_EXITED || end->si_status != 0);
    if (end->si_code == 0)
        snprintf(ending->text, sizeof(ending->text), "ended, and no clusterd could see how");
    else if (end->si_code == CLD_EXITED)
        snprintf(ending->text, sizeof(ending->text), "exited with status %d", end->si_status);
    else
        snprintf(ending->text, sizeof(ending->text), "was killed by signal %d (%s)", end->si_status,
                 strsignal(end->si_status));
}

/* A member with a channel joins by asking for it. One without has joined once it is ready. */
static void reach(struct run *run, enum manifest_ready milestone) {
    const struct manifest_member *spec = run->recipe->spec;

    if (milestone != spec->ready || run->is_ready || run->ending.failed)
        return;

    run->is_ready = true;
    run->tell(run, RUN_READY, NULL);
    if (spec->n_channels == 0)
        member_join(run->member);
}

void run_joined(struct run *run) {
    reach(run, MANIFEST_READY_JOIN);
}

void run_member_crashed(struct run *run) {
    if (run->death.reactor)
        alarm_set_after(&run->desertion, DESERTION_GRACE_NS);
}

static void on_desertion(struct alarm *alarm) {
    struct run *run = container_of(alarm, struct run, desertion);

    if (!process_has_exited(run->process.pidfd))
        run->tell(run, RUN_DESERTED, NULL);
}

static void take_report(struct run *run) {
    source_stop(&run->report);

    int r = process_read_report(&run->process, run->recipe);
    if (r < 0)
        note_failure_to_start(run, r);
    else
        reach(run, MANIFEST_READY_EXEC);
}

static void stop_watching(struct run *run) {
    source_stop(&run->report);
    source_stop(&run->death);
    alarm_cancel(&run->reaping);
    alarm_cancel(&run->desertion);
    notifier_close(&run->notifier);
    watchdog_start(&run->watchdog, 0);
}

/* Once there is no process. Leaves no member, however far the start had got. */
static void collect(struct run *run) {
    if (run->member) {
        member_exited(run->member, run->ending.failed ? DEPARTURE_CRASHED : DEPARTURE_EXITED);
        member_unref(TAKE(run->member));
    }
    journal_strike(&run->entry);
    process_note_vitals(&run->process, run->watchdog.vitals);
    watchdog_deinit(&run->watchdog);
}

/* Most tracers let go at once. The member's peers do not wait for one that does not. */
static void reap_later(struct run *run) {
    bool planned = run->stop_requested && !run->ending.failed;

    alarm_set_after(&run->reaping, run->reaping_pause_ns);
    if (run->reaping_pause_ns >= REAPING_LAST_PAUSE_NS)
        return;

    run->reaping_pause_ns *= 2;
    if (run->reaping_pause_ns >= REAPING_LAST_PAUSE_NS)
        member_exited(run->member, planned ? DEPARTURE_EXITED : DEPARTURE_CRASHED);
}

/* Where nothing else tells how it ended, one that had left or was sent away is taken at its word.
 */
static void presume_exit(struct run *run) {
    const struct member *member = run->member;

    if (run->process.end.si_code == 0 &&
        (member->state == MEMBER_DEPARTED ? member->departure != DEPARTURE_CRASHED
                                          : recall_says_left(member)))
        run->process.end.si_code = CLD_EXITED;
}

static void reap(struct run *run) {
    struct crash crash = {.kind = CRASH_NONE};

    if (!process_reap(&run->process)) {
        reap_later(run);
        return;
    }

    presume_exit(run);
    note_exit(run, &run->process.end);
    collect(run);
    if (run->ending.failed)
        crash_record(run->seat, &run->process, run->verdict, &crash);
    run->tell(run, RUN_ENDED, &crash);
}

static void on_reaping(struct alarm *alarm) {
    reap(container_of(alarm, struct run, reaping));
}

static void on_report(struct source *source, uint32_t events) {
    take_report(container_of(source, struct run, report));
}

static void on_death(struct source *source, uint32_t events) {
    struct run *run = container_of(source, struct run, death);

    /* A program that is soon done may have been ready, and we have yet to hear of it. */
    if (run->process.report >= 0)
        take_report(run);
    notifier_drain(&run->notifier);

    stop_watching(run);
    reap(run);
}

static void on_notice(struct notifier *notifier, enum notice notice) {
    struct run *run = container_of(notifier, struct run, notifier);

    if (notice == NOTICE_READY)
        reach(run, MANIFEST_READY_NOTIFY);
    else
        watchdog_kick(&run->watchdog);
}

static void on_bark(struct watchdog *watchdog) {
    struct run *run = container_of(watchdog, struct run, watchdog);

    run->tell(run, RUN_HUNG, NULL);
}

int run_open_notifier(const struct run *run, struct notifier *notifier,
                      void (*heard)(struct notifier *notifier, enum notice notice)) {
    const struct registry *registry = registry_of(run);
    struct recipe *recipe = run->recipe;
    char folder[PATH_MAX];

    if (!recipe->notify_variable)
        return 0;

    snprintf(folder, sizeof(folder), "%s/" RUNTIME_PAGES, registry->runtime->path);
    int r = notifier_open(notifier, registry->reactor, recipe->switches_user ? NULL : folder,
                          recipe->account.uid, heard);
    if (r >= 0)
        snprintf(recipe->notify_variable, RECIPE_NOTIFY_SIZE, "NOTIFY_SOCKET=%s",
                 notifier->address);
    return r;
}

/* Takes the line. */
static int expect(struct run *run, int line) {
    int r = member_expect(run->seat, line, &run->member);

    return r >= 0 && run->watchdog.timeout_ns > 0 ? watchdog_page(&run->watchdog) : r;
}

static int spawn(struct run *run) {
    CLEANUP(fd_close) int socket = -1;
    int line;

    int r = recipe_complete(run->recipe);
    if (r >= 0)
        r = control_socket_pair(&line, &socket);
    if (r < 0)
        return r;

    run->code_version = tombstone_code_version(&run->recipe->program);
    r = expect(run, line);
    if (r >= 0)
        r = run_open_notifier(run, &run->notifier, on_notice);
    run_note(run);
    return r < 0 ? r : process_spawn(&run->process, run->recipe, socket);
}

/* The journal must never have the process as the standby and the run at once, nor as neither. */
static int promote(struct run *run, struct standby *standby) {
    int r = expect(run, fd_take(&standby->line));
    if (r >= 0)
        r = notifier_move(&run->notifier, &standby->notifier, on_notice);
    if (r < 0)
        return r;

    run->code_version = standby->code_version;
    process_move(&run->process, &standby->process);
    standby_promoted(standby);
    return 0;
}

static int launch(struct run *run, struct standby *standby) {
    const struct account *account = &run->recipe->account;
    struct reactor *reactor = registry_of(run)->reactor;
    struct process *process = &run->process;

    int r = standby ? promote(run, standby) : spawn(run);
    if (r < 0)
        return r;

    run_note(run);
    r = member_spawned(run->member, process->pidfd,
                       &(struct identity){process->pid, account->uid, account->gid});
    if (r >= 0)
        r = source_start(&run->death, reactor, process->pidfd, POLLIN, on_death);
    if (r >= 0)
        r = source_start(&run->report, reactor, process->report, POLLIN, on_report);
    return r;
}

void run_start(struct run *run, struct standby *standby) {
    run_init(run, run->seat, run->recipe, run->tell);

    int r = launch(run, standby);
    if (r >= 0)
        return;

    note_failure_to_start(run, r);
    stop_watching(run);
    if (run_has_process(run)) {
        reap(run);
    } else {
        collect(run);
        run->tell(run, RUN_ENDED, &(struct crash){.kind = CRASH_UNKNOWN});
    }
}

int run_adopt_notifier(struct run *run, const char *address, int kept) {
    const struct registry *registry = registry_of(run);
    char folder[PATH_MAX];

    /* We remove what has this name, so a journal must not be able to name just anything. */
    snprintf(folder, sizeof(folder), "%s/" RUNTIME_PAGES "/", registry->runtime->path);
    if (address[0] != '@' &&
        (strncmp(address, folder, strlen(folder)) != 0 || strchr(address + strlen(folder), '/'))) {
        fd_close(&kept);
        return -EBADMSG;
    }
    return notifier_adopt(&run->notifier, registry->reactor, address, kept, run->process.uid,
                          on_notice);
}

void run_catch_up(struct run *run) {
    if (run->process.report < 0)
        reach(run, MANIFEST_READY_EXEC);
    if (run->member->state == MEMBER_JOINED)
        run_joined(run);
    if (run->is_ready && run->recipe->spec->n_channels == 0)
        member_join(run->member);
}

int run_watch_adopted(struct run *run) {
    return run->process.ended_unseen ? 0
                                     : source_start(&run->death, registry_of(run)->reactor,
                                                    run->process.pidfd, POLLIN, on_death);
}

void run_resume(struct run *run) {
    /* The report of its exec is lost, and only a process that has ended has anything to report. */
    run_catch_up(run);

    if (run->process.ended_unseen)
        on_death(&run->death, 0);
    else if (run->member->state == MEMBER_DEPARTED && run->member->departure == DEPARTURE_CRASHED)
        run_member_crashed(run);
}

void run_discard(struct run *run) {
    stop_watching(run);
    process_abandon(&run->process);
    collect(run);
}

bool run_presume_ready(struct run *run) {
    if (!run->was_deaf || run->is_ready || run->ending.failed)
        return false;

    reach(run, MANIFEST_READY_NOTIFY);
    return true;
}

void run_kill(struct run *run, enum crash_kind verdict) {
    run->verdict = verdict;
    process_signal_group(&run->process, SIGKILL);
}

void run_init(struct run *run, struct seat *seat, struct recipe *recipe,
              void (*tell)(struct run *run, enum run_news news, const struct crash *crash)) {
    *run = (struct run){.seat = seat, .recipe = recipe, .tell = tell};
    run->reaping_pause_ns = REAPING_FIRST_PAUSE_NS;
    alarm_init(&run->reaping, registry_of(run)->reactor, on_reaping);
    alarm_init(&run->desertion, registry_of(run)->reactor, on_desertion);
    watchdog_init(&run->watchdog, registry_of(run)->reactor, recipe->spec->watchdog_ns, on_bark);
}

void run_deinit(struct run *run) {
    stop_watching(run);
    if (run_has_process(run)) {
        process_abandon(&run->process);
        note_exit(run, &run->process.end);
    }
    collect(run);
}
