#include "rpc/liveness.h"

#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/process.h"
#include "rpc/link.h"
#include "segment/wake.h"

/* A plain peer may wake us in no way at all, so we look, less often the longer it is silent. */
#define LOOK_FIRST_NS (CLUSTER_MSEC / 8)
#define LOOK_LAST_NS  (8 * CLUSTER_MSEC)

/* A dying child closes its doorbell just before its exit status can be had. */
#define EXIT_STATUS_NS (100 * CLUSTER_MSEC)

/*
 * Only clusterd knows whether a member's end was planned. It writes that in the status page and
 * hangs up the doorbell, as its own death does too. This is for a clusterd that is stuck.
 */
#define VERDICT_NS (500 * CLUSTER_MSEC)

#define TRIM_DELAY_NS CLUSTER_SEC

#define LINK_OF(pointer, field) container_of(pointer, struct link, life.field)

void process_handles_identify(struct process_handles *process) {
    int pidfd = process_open_socket_peer(process->doorbell);

    process->pidfd = pidfd < 0 ? -1 : pidfd;
    process->pid = process_socket_peer_pid(process->doorbell);
}

void process_handles_close(struct process_handles *process) {
    siginfo_t info;

    /* In a forked child this is not the last copy of the lifeline, and the wait fails at once. */
    bool doomed = process->lifeline >= 0;
    if (process->is_child && doomed &&
        waitid(P_PIDFD, process->pidfd, &info, WEXITED | WNOHANG | WNOWAIT) == 0)
        process_signal(process->pidfd, SIGKILL);
    if (process->is_child && process->pidfd >= 0)
        waitid(P_PIDFD, process->pidfd, &info, WEXITED | (doomed ? 0 : WNOHANG));

    fd_close(&process->doorbell);
    fd_close(&process->pidfd);
    fd_close(&process->lifeline);
}

static void report_exit(struct link *link) {
    const struct process_handles *process = &link->life.process;
    const char *when = link->phase == LINK_CONNECTING ? " before it attached" : "";
    siginfo_t info = {0};
    char reason[REASON_MAX];

    if (!process->is_child ||
        waitid(P_PIDFD, process->pidfd, &info, WEXITED | WNOHANG | WNOWAIT) < 0 ||
        info.si_pid == 0) {
        link_lost(link, -ECONNRESET, "it died");
        return;
    }

    bool exited = info.si_code == CLD_EXITED;
    if (exited)
        snprintf(reason, sizeof(reason), "it exited with status %d%s", info.si_status, when);
    else
        snprintf(reason, sizeof(reason), "it was killed by signal %d (%s)%s", info.si_status,
                 sigdescr_np(info.si_status) ?: "real-time", when);
    link_lost(link, exited && info.si_status == 0 && !*when ? -ESHUTDOWN : -ECONNRESET, reason);
}

static void on_exit_of_process(struct watch *watch, uint32_t epoll_events) {
    struct link *link = LINK_OF(watch, exit);

    watch_remove(link->loop, watch);
    link->life.exited = true;
    if (link->phase == LINK_ENDED)
        liveness_review(link);
    else if (link->life.process.is_supervised && !link->life.hung_up)
        timer_start(link->loop, &link->life.patience, clock_deadline(VERDICT_NS));
    else
        report_exit(link);
}

static void on_doorbell(struct watch *watch, uint32_t epoll_events) {
    struct link *link = LINK_OF(watch, doorbell);
    struct liveness *life = &link->life;

    int r = wake_drain_doorbell(watch->fd);
    life->has_rung |= r > 0;
    link_wake(link);
    if (r >= 0)
        return;

    watch_remove(link->loop, watch);
    life->hung_up = true;
    if (link->phase == LINK_ENDED)
        liveness_review(link);
    else if (life->process.is_child)
        timer_start(link->loop, &life->patience, clock_deadline(EXIT_STATUS_NS));
    else
        link_lost(link, -ECONNRESET, "it died");
}

static void on_patience(struct timer *timer) {
    struct link *link = LINK_OF(timer, patience);

    if (link->phase != LINK_ENDED) {
        link_lost(link, -ECONNRESET, link->life.exited ? "it died" : "it closed its doorbell");
        return;
    }

    link->life.overdue = true;
    if (link->life.process.lifeline >= 0)
        process_signal(link->life.process.pidfd, SIGKILL);
    liveness_review(link);
}

static void on_look(struct timer *timer) {
    link_wake(LINK_OF(timer, look));
}

static uint64_t heartbeat_interval(const struct link *link) {
    return link->port.segment->geometry.config.heartbeat_ns;
}

static void on_heartbeat(struct timer *timer) {
    struct link *link = LINK_OF(timer, heartbeat);

    if (link_check(link) < 0)
        return;

    uint64_t interval = heartbeat_interval(link);
    if (link->port.side == SIDE_GUEST) {
        port_beat(&link->port, clock_now_ns());
        timer_start(link->loop, timer, clock_deadline(max_u64(interval / 2, CLUSTER_MSEC)));
        return;
    }

    /* The clock is read second, so that an honest beat is never ahead of it. */
    uint64_t last = max_u64(port_last_beat(&link->port), link->life.connected_ns);
    uint64_t now = clock_now_ns();
    uint64_t stale = clock_add(clock_add(last, interval), interval);

    if (last > clock_add(now, interval))
        link_close(link, -EPROTO, "shm.crash.heartbeat-clock: its heartbeat lies in the future");
    else if (now > stale)
        link_close(link, -ECONNRESET, "shm.crash.heartbeat: it fell silent");
    else
        timer_start(link->loop, timer, clock_add(stale, 1));
}

/* Large payloads leave their pages behind. Those go back once the link has been quiet. */
static void on_trim(struct timer *timer) {
    struct link *link = LINK_OF(timer, trim);

    if (link->life.sent_large || link_check(link) < 0 || varpool_trim(&link->port.variable_out))
        return;

    link->life.trim_delay_ns = clock_add(link->life.trim_delay_ns, link->life.trim_delay_ns);
    timer_start(link->loop, timer, clock_deadline(link->life.trim_delay_ns));
}

void liveness_init(struct link *link, struct process_handles *process) {
    struct liveness *life = &link->life;

    life->process = *process;
    *process = NO_PROCESS_HANDLES;
    life->doorbell = (struct watch){fd_take(&life->process.doorbell), on_doorbell};
    life->exit = (struct watch){life->process.pidfd, on_exit_of_process};
    timer_init(&life->look, on_look);
    timer_init(&life->heartbeat, on_heartbeat);
    timer_init(&life->trim, on_trim);
    timer_init(&life->patience, on_patience);
}

int liveness_start(struct link *link) {
    struct liveness *life = &link->life;

    int r = life->exit.fd >= 0 ? watch_add(link->loop, &life->exit, EPOLLIN) : 0;
    if (r < 0) {
        /* We would wait for ever to hear of it. */
        life->exited = true;
        return r;
    }
    return life->doorbell.fd >= 0 ? watch_add(link->loop, &life->doorbell, EPOLLIN) : 0;
}

void liveness_connect(struct link *link) {
    link->life.connected_ns = clock_now_ns();
    if (heartbeat_interval(link) > 0)
        timer_start(link->loop, &link->life.heartbeat, link->life.connected_ns);
}

void liveness_rest(struct link *link) {
    struct liveness *life = &link->life;

    if (link->port.plain) {
        life->look_interval_ns = min_u64(2 * life->look_interval_ns, LOOK_LAST_NS) ?: LOOK_FIRST_NS;
        timer_start(link->loop, &life->look, clock_deadline(life->look_interval_ns));
    }

    if (life->sent_large) {
        life->sent_large = false;
        life->trim_delay_ns = TRIM_DELAY_NS;
        timer_start(link->loop, &life->trim, clock_deadline(TRIM_DELAY_NS));
    }
}

/*
 * A guest that lives gets time to read our goodbye, before its entry is wiped for the next. After
 * an orderly end, a libcluster guest gets as long as it borrows from the entry.
 */
static bool may_use_entry(const struct link *link) {
    const struct liveness *life = &link->life;
    const struct segment *segment = link->port.segment;
    bool may_borrow = link->error == -ESHUTDOWN && !link->port.plain && !link->loop->closing;

    if (life->hung_up || life->exited || (life->overdue && !may_borrow) ||
        link->error == -ECONNRESET || !*link->unforked)
        return false;
    if (life->process.lifeline >= 0)
        return true;
    return link->port.side == SIDE_HOST && segment->kind == SEGMENT_SHARED &&
           !segment_header(segment)->host_goodbye;
}

static bool awaits_exit(const struct link *link) {
    const struct liveness *life = &link->life;

    return life->process.is_child && !life->exited && *link->unforked &&
           (life->process.lifeline >= 0 || !link->loop->closing);
}

void liveness_review(struct link *link) {
    struct liveness *life = &link->life;

    if (link->phase != LINK_ENDED || (!life->seen_off && may_use_entry(link)))
        return;

    if (!life->seen_off) {
        life->seen_off = true;
        watch_remove(link->loop, &life->doorbell);
        link_unpin(link);
    }
    if (awaits_exit(link))
        return;

    watch_remove(link->loop, &life->exit);
    timer_stop(&life->patience);
    process_handles_close(&life->process);
    list_remove(&link->node);
    link_unref(link);
}

void liveness_end(struct link *link) {
    struct liveness *life = &link->life;

    timer_stop(&life->look);
    timer_stop(&life->heartbeat);
    timer_stop(&life->trim);
    timer_start(link->loop, &life->patience,
                clock_deadline(life->process.stop_timeout_ns ?: STOP_TIMEOUT_DEFAULT_NS));
    liveness_review(link);
}
