#include "supervisor/standby.h"

#include "base/fd.h"
#include "base/process.h"
#include "control/client.h"
#include "control/transport.h"
#include "loop/log.h"
#include "registry/notes.h"
#include "supervisor/crew.h"
#include "supervisor/tombstones.h"

/* Starting a process takes the daemon and a core, which a promoted one's first calls need more. */
#define DELAY_MIN_NS (20 * CLUSTER_MSEC)

#define REAPING_PAUSE_NS (50 * CLUSTER_MSEC)

static struct unit *unit_of(struct standby *standby) {
    return container_of(standby, struct unit, standby);
}

static bool has_process(const struct standby *standby) {
    return standby->process.pid != 0;
}

static void describe(struct entry *entry, struct fact *fact) {
    const struct process *process = &container_of(entry, struct standby, entry)->process;

    fact->run = (struct run_fact){
        .process = process->stamp, .uid = process->uid, .socket_inode = process->socket_inode};
    cgroup_describe(process->cgroup, &fact->run.cgroup);
}

void standby_note(struct unit *unit) {
    static const struct entry_type type = {FACT_STANDBY, describe};

    if (has_process(&unit->standby))
        cluster_note_entry(unit->post->crew->cluster, &unit->standby.entry, &type,
                           seat_place(unit->run.seat));
}

static void hang_up(struct standby *standby) {
    fd_close(&standby->line);
    notifier_close(&standby->notifier);
}

static void forget(struct standby *standby) {
    hang_up(standby);
    source_stop(&standby->death);
    alarm_cancel(&standby->alarm);
    journal_strike(&standby->entry);
}

/*
 * The member is well, so this must not spend its budget. But the same figures bound how often we
 * try, and how soon.
 */
static void count_loss(struct unit *unit, const char *how) {
    const struct restart_config *config = &unit->restart.config;
    struct standby *standby = &unit->standby;

    standby->delay_ns = restart_backoff_ns(config, standby->n_lost++);
    log_line("%s: its standby %s%s", unit->run.recipe->label, how,
             standby->n_lost > config->max_restarts ? "; it has none until its next start" : "");
}

static void reap(struct standby *standby) {
    struct unit *unit = unit_of(standby);

    source_stop(&standby->death);
    if (standby->line >= 0) {
        int r = process_read_report(&standby->process, unit->run.recipe);

        count_loss(unit, r < 0 ? cluster_strerror(r) : "ended before it was needed");
        hang_up(standby);
    }
    if (!process_reap(&standby->process)) {
        alarm_set_after(&standby->alarm, REAPING_PAUSE_NS);
        return;
    }

    forget(standby);
    crew_review_soon(unit->post->crew);
}

static void on_death(struct source *source, uint32_t events) {
    reap(container_of(source, struct standby, death));
}

static void watch(struct standby *standby) {
    if (source_start(&standby->death, standby->alarm.reactor, standby->process.pidfd, POLLIN,
                     on_death) < 0) {
        hang_up(standby);
        reap(standby);
    }
}

static void ignore(struct notifier *notifier, enum notice notice) {
}

static int start(struct unit *unit) {
    struct standby *standby = &unit->standby;
    struct recipe *recipe = unit->run.recipe;
    CLEANUP(fd_close) int socket = -1;

    int r = recipe_complete(recipe);
    if (r >= 0)
        r = control_socket_pair(&standby->line, &socket);
    if (r >= 0)
        r = control_send(standby->line, &(struct control_message){.type = CONTROL_STANDBY});
    if (r >= 0)
        r = run_open_notifier(&unit->run, &standby->notifier, ignore);
    if (r < 0)
        return r;

    standby->code_version = tombstone_code_version(&recipe->program);
    return process_spawn(&standby->process, recipe, socket);
}

static void on_alarm(struct alarm *alarm) {
    struct standby *standby = container_of(alarm, struct standby, alarm);
    struct unit *unit = unit_of(standby);

    if (has_process(standby)) {
        reap(standby);
        return;
    }
    if (unit->state != UNIT_RUNNING || !role_is_open(unit->post->role))
        return;

    int r = start(unit);
    if (r < 0) {
        count_loss(unit, cluster_strerror(r));
        forget(standby);
        standby_review(unit);
    } else {
        standby_note(unit);
        watch(standby);
    }
}

void standby_init(struct unit *unit) {
    unit->standby = (struct standby){.line = -1};
    alarm_init(&unit->standby.alarm, unit->post->role->cluster->registry->reactor, on_alarm);
}

void standby_deinit(struct unit *unit) {
    forget(&unit->standby);
    if (has_process(&unit->standby))
        process_abandon(&unit->standby.process);
}

void standby_dismiss(struct unit *unit) {
    struct standby *standby = &unit->standby;

    /* The kill comes first, or it would complain of our hanging up. */
    if (has_process(standby))
        process_signal_group(&standby->process, SIGKILL);
    else
        alarm_cancel(&standby->alarm);
    hang_up(standby);
}

static bool may_be_needed(const struct unit *unit) {
    const struct role *role = unit->post->role;

    return role->spec->standby && role_is_open(role) &&
           (unit->state == UNIT_RUNNING || (unit_is_coming(unit) && !unit_is_leaving(unit)));
}

void standby_review(struct unit *unit) {
    struct standby *standby = &unit->standby;
    bool is_idle = list_empty(&standby->alarm.node);

    if (unit->state != UNIT_RUNNING)
        standby->n_lost = 0;

    if (!may_be_needed(unit) || (has_process(standby) && standby->line < 0))
        standby_dismiss(unit);

    if (has_process(standby) && !standby->death.reactor && is_idle)
        watch(standby);
    else if (!has_process(standby) && is_idle && may_be_needed(unit) &&
             unit->state == UNIT_RUNNING && standby->n_lost <= unit->restart.config.max_restarts)
        alarm_set_after(&standby->alarm, max_u64(standby->delay_ns, DELAY_MIN_NS));
}

bool standby_is_waiting(const struct standby *standby) {
    return standby->line >= 0 && !process_has_exited(standby->process.pidfd);
}

void standby_promoted(struct standby *standby) {
    forget(standby);
    standby->n_lost = 0;
}

int standby_restore(struct unit *unit, const struct run_fact *saved, struct salvage *salvage) {
    if (has_process(&unit->standby) || saved->process.pid <= 0)
        return -EBADMSG;

    int pidfd = salvage_open_process(salvage, &saved->process);
    if (pidfd < 0 && pidfd != -ESRCH)
        return pidfd;

    process_adopt(&unit->standby.process, unit->run.recipe, pidfd < 0 ? -1 : pidfd, saved);
    if (pidfd < 0)
        alarm_set_soon(&unit->standby.alarm);
    standby_note(unit);
    return 0;
}
