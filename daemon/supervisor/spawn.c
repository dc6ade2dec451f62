#include "supervisor/spawn.h"

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/process.h"
#include "control/client.h"
#include "loop/descriptors.h"
#include "registry/notes.h"
#include "supervisor/foster.h"
#include "supervisor/launch.h"

#define LAST_WAIT_NS CLUSTER_SEC

/* Closes what was opened for this one start. */
static void launch_deinit(struct launch *launch) {
    fd_close(&launch->fds[STDOUT_FILENO]);
    fd_close(&launch->fds[FD_REPORT]);
    fd_close(&launch->fds[FD_RULESET]);
    fd_close(&launch->doors.folder);
    fd_close(&launch->doors.tasks);
}

static int equip(struct launch *launch, struct process *process) {
    const struct recipe *recipe = launch->recipe;
    struct machine *machine = recipe->machine;
    int report[2];

    if (pipe2(report, O_CLOEXEC | O_NONBLOCK) < 0)
        return error_errno("cannot start %s", recipe->program.path);
    process->report = report[0];
    launch->fds[FD_REPORT] = report[1];

    int r = output_open(&machine->output, recipe->label);
    launch->fds[STDOUT_FILENO] = launch->fds[STDERR_FILENO] = r;
    if (r >= 0 && recipe->spec->sandbox.enabled)
        r = launch->fds[FD_RULESET] = recipe_build_ruleset(recipe);
    if (r < 0 || !machine->cgroups.root)
        return r;

    r = cgroup_new(&machine->cgroups, recipe->label, recipe->spec->limits.memory, &process->cgroup);
    return r < 0 ? r : cgroup_open_doors(process->cgroup, &launch->doors);
}

static pid_t start(struct process *process, struct recipe *recipe, int socket) {
    char variable[sizeof(CONTROL_SOCKET_VARIABLE) + CONTROL_SOCKET_VALUE_SIZE] =
        CONTROL_SOCKET_VARIABLE "=";
    CLEANUP(launch_deinit)
    struct launch launch = {
        .recipe = recipe,
        .doors = {-1, -1},
        .files = descriptors_original_limit(),
    };

    for (int i = 0; i < FD_COUNT; i++)
        launch.fds[i] = -1;
    launch.fds[FD_SOCKET] = socket;
    launch.fds[FD_PROGRAM] = recipe->program.copy;

    int r = control_describe_socket(socket, FD_SOCKET, variable + sizeof(CONTROL_SOCKET_VARIABLE));
    if (r >= 0)
        r = equip(&launch, process);
    if (r < 0)
        return r;

    /* If we die before its number is journalled, the next daemon finds it by these. */
    process->uid = recipe->account.uid;
    process->socket_inode = stamp_file(socket).inode;
    process->program_inode = stamp_file(recipe->program.copy).inode;
    cluster_commit(recipe->cluster);

    recipe->environment[0] = variable;
    pid_t pid = launch_start(&launch, &process->pidfd);
    recipe->environment[0] = NULL;
    return pid;
}

static bool leaves_us_orphans(const struct process *process) {
    return !process->is_fostered && process->recipe->machine->orphans.reactor;
}

static void spare(struct process *process) {
    if (leaves_us_orphans(process))
        orphans_spare(&process->recipe->machine->orphans, &process->offspring, process->pid);
}

int process_spawn(struct process *process, struct recipe *recipe, int socket) {
    *process = (struct process){.pidfd = -1, .report = -1, .recipe = recipe};
    recipe->has_run = true;

    int r = program_refresh(&recipe->program);
    pid_t pid = r < 0 ? r : start(process, recipe, socket);
    if (pid < 0) {
        fd_close(&process->report);
        cgroup_release(TAKE(process->cgroup));
        return pid;
    }

    process->pid = pid;
    process->stamp = stamp_process(process->pidfd, pid);
    spare(process);
    return 0;
}

void process_adopt(struct process *process, struct recipe *recipe, int pidfd,
                   const struct run_fact *fact) {
    siginfo_t end;

    *process = (struct process){
        .pid = fact->process.pid,
        .pidfd = pidfd,
        .report = -1,
        .stamp = fact->process,
        .uid = fact->uid,
        .socket_inode = fact->socket_inode,
        .program_inode = fact->program_inode,
        .is_fostered = waitid(P_PIDFD, (id_t)pidfd, &end, WEXITED | WNOHANG | WNOWAIT) < 0,
        .ended_unseen = pidfd < 0 || process_has_exited(pidfd),
        .recipe = recipe,
        .cgroup = cgroup_adopt(&recipe->machine->cgroups, &fact->cgroup),
    };
    recipe->has_run = true;
    spare(process);
    if (process->ended_unseen && leaves_us_orphans(process))
        orphans_claim_younger(&recipe->machine->orphans, process->pid);
    if (process->is_fostered && !process->ended_unseen)
        faults_adopt(&recipe->machine->faults, pidfd, process->pid);
}

void process_move(struct process *to, struct process *from) {
    if (leaves_us_orphans(from))
        list_remove(&from->offspring.node);
    *to = *from;
    *from = (struct process){.pidfd = -1, .report = -1};
    spare(to);
}

int process_read_report(struct process *process, const struct recipe *recipe) {
    int r = launch_read_report(process->report, recipe);

    fd_close(&process->report);
    return r;
}

void process_signal_group(const struct process *process, int signal) {
    /* A child that has not yet got to its setsid() has no group. */
    if (process->is_fostered)
        foster_signal_group(process, signal);
    else if (kill(-process->pid, signal) < 0)
        process_signal(process->pidfd, signal);
}

/* Ends its descendants too. */
static void release(struct process *process) {
    if (leaves_us_orphans(process)) {
        list_remove(&process->offspring.node);
        orphans_sweep(&process->recipe->machine->orphans);
    } else if (!process->cgroup) {
        foster_sweep(process);
    }
    cgroup_release(TAKE(process->cgroup));
    fd_close(&process->pidfd);
    fd_close(&process->report);
    process->pid = 0;
}

static bool read_end(struct process *process) {
    if (process->is_fostered) {
        foster_read_end(process);
        return true;
    }

    faults_read(&process->recipe->machine->faults, process->pidfd, &process->fault);
    return waitid(P_PIDFD, (id_t)process->pidfd, &process->end, WEXITED | WNOHANG) < 0 ||
           process->end.si_pid != 0;
}

bool process_reap(struct process *process) {
    const siginfo_t *end = &process->end;

    process_signal_group(process, SIGKILL);
    if (!read_end(process)) {
        /* Its tracer may be one of its own descendants. */
        if (process->cgroup)
            cgroup_kill(process->cgroup);
        else if (leaves_us_orphans(process))
            orphans_sweep(&process->recipe->machine->orphans);
        return false;
    }

    process->saw_oom = process->cgroup && end->si_code == CLD_KILLED && end->si_status == SIGKILL &&
                       cgroup_saw_oom(process->cgroup);
    release(process);
    return true;
}

void process_abandon(struct process *process) {
    process_signal_group(process, SIGKILL);
    if (process->pidfd >= 0)
        fd_wait(process->pidfd, POLLIN, clock_deadline(LAST_WAIT_NS));
    if (!process_reap(process))
        release(process);
}

void process_note_vitals(struct process *process, const struct vitals *vitals) {
    if (!vitals)
        return;

    /* Relaxed: pairs with nothing, as the writer is dead. */
    process->last_operation = atomic_load_explicit(&vitals->operation, memory_order_relaxed);
    process->last_method = atomic_load_explicit(&vitals->method, memory_order_relaxed);
}
