#include "supervisor/orphans.h"

#include <dirent.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "base/process.h"
#include "journal/stamp.h"
#include "loop/log.h"

#define LAST_WAIT_NS (5 * CLUSTER_SEC)
#define RETRY_NS     (50 * CLUSTER_MSEC)

/* Our children, from the kernel's list of them if it keeps one, or else from among all processes.
 */
struct children {
    FILE *list;
    DIR *processes;
    char *word;
    size_t capacity;
};

static bool children_open(struct children *children) {
    *children = (struct children){.list = fopen("/proc/thread-self/children", "re")};
    if (!children->list)
        children->processes = opendir("/proc");
    return children->list || children->processes;
}

static void children_close(struct children *children) {
    if (children->list)
        fclose(children->list);
    if (children->processes)
        closedir(children->processes);
    free(children->word);
}

static bool is_child(pid_t pid) {
    siginfo_t end;

    return pid > 0 && waitid(P_PID, (id_t)pid, &end, WEXITED | WNOHANG | WNOWAIT) == 0;
}

static pid_t next_child(struct children *children) {
    if (children->list)
        return getdelim(&children->word, &children->capacity, ' ', children->list) > 0
                   ? (pid_t)strtol(children->word, NULL, 10)
                   : 0;

    for (struct dirent *entry; (entry = readdir(children->processes));) {
        pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);

        if (is_child(pid))
            return pid;
    }
    return 0;
}

static bool is_orphan(const struct orphans *orphans, pid_t pid) {
    struct offspring *offspring;

    list_for_each (offspring, &orphans->offspring, node)
        if (offspring->pid == pid)
            return false;

    /* Every member leaves our session, so this came from an inherited child. */
    return getsid(pid) != getsid(0) && is_child(pid);
}

/* Returns whether it is dead or dying. Its number is safe to use, as only we can reap it. */
static bool dispatch(struct orphans *orphans, pid_t pid) {
    if (kill(pid, SIGKILL) < 0)
        return false;
    if (orphans->victim < 0 && waitpid(pid, NULL, WNOHANG) == 0)
        orphans->victim = process_open(pid);
    else
        waitpid(pid, NULL, WNOHANG);
    return true;
}

/* One that we reap may have left us children in the part of the list that we had already read. */
static void kill_all(struct orphans *orphans) {
    bool found = true;

    source_stop(&orphans->death);
    alarm_cancel(&orphans->retry);
    fd_close(&orphans->victim);
    while (found && orphans->victim < 0) {
        CLEANUP(children_close) struct children children;

        if (!children_open(&children)) {
            log_line("processes may outlive their member: cannot list /proc: %m");
            return;
        }
        found = false;
        for (pid_t pid; (pid = next_child(&children)) > 0;)
            found |= is_orphan(orphans, pid) && dispatch(orphans, pid);
    }
}

static void on_death(struct source *source, uint32_t events) {
    orphans_sweep(container_of(source, struct orphans, death));
}

static void on_retry(struct alarm *alarm) {
    orphans_sweep(container_of(alarm, struct orphans, retry));
}

void orphans_sweep(struct orphans *orphans) {
    kill_all(orphans);
    if (orphans->victim < 0)
        return;

    if (process_has_exited(orphans->victim))
        alarm_set_after(&orphans->retry, RETRY_NS);
    else
        source_start(&orphans->death, orphans->reactor, orphans->victim, POLLIN, on_death);
}

void orphans_spare(struct orphans *orphans, struct offspring *offspring, pid_t pid) {
    for (size_t i = 0; i < orphans->n_inherited; i++)
        if (orphans->inherited[i].pid == pid)
            list_remove(&orphans->inherited[i].node);

    offspring->pid = pid;
    list_append(&orphans->offspring, &offspring->node);
}

void orphans_claim_younger(struct orphans *orphans, pid_t member) {
    uint64_t start = process_stat_field(member, STAT_START_TICKS);

    for (size_t i = 0; start > 0 && i < orphans->n_inherited; i++)
        if (process_stat_field(orphans->inherited[i].pid, STAT_START_TICKS) >= start)
            list_remove(&orphans->inherited[i].node);
}

static int spare_inherited(struct orphans *orphans) {
    CLEANUP(children_close) struct children children = {0};
    CLEANUP(children_close) struct children again = {0};
    size_t count = 0;

    if (!children_open(&children) || !children_open(&again))
        return error_errno("cannot list /proc");

    while (next_child(&children) > 0)
        count++;

    orphans->inherited = calloc(count + 1, sizeof(*orphans->inherited));
    for (size_t i = 0; orphans->inherited && i < count; i++) {
        orphans->inherited[i].pid = next_child(&again);
        list_append(&orphans->offspring, &orphans->inherited[i].node);
    }
    orphans->n_inherited = orphans->inherited ? count : 0;
    return orphans->inherited ? 0 : error_no_memory();
}

int orphans_init(struct orphans *orphans, struct reactor *reactor) {
    *orphans = (struct orphans){.reactor = reactor, .victim = -1};
    list_init(&orphans->offspring);
    alarm_init(&orphans->retry, reactor, on_retry);

    if (prctl(PR_SET_CHILD_SUBREAPER, 1) < 0)
        return error_errno("cannot become a subreaper");
    return spare_inherited(orphans);
}

void orphans_deinit(struct orphans *orphans) {
    uint64_t deadline_ns = clock_deadline(LAST_WAIT_NS);

    if (!orphans->reactor)
        return;

    while (orphans->victim >= 0 && clock_now_ns() < deadline_ns &&
           fd_wait(orphans->victim, POLLIN, deadline_ns) >= 0)
        kill_all(orphans);
    alarm_cancel(&orphans->retry);
    source_stop(&orphans->death);
    fd_close(&orphans->victim);
    free(TAKE(orphans->inherited));
}
