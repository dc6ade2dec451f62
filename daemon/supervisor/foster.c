#include "supervisor/foster.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/process.h"
#include "control/client.h"
#include "manifest/file.h"
#include "supervisor/launch.h"

/* These are newer than the oldest headers that we build with: Linux 6.15 and 6.9. */
struct pidfd_report {
    uint64_t mask;
    uint64_t cgroup;
    uint32_t ids[11];
    int32_t exit_code;
};

#define PIDFD_REPORT      _IOWR(0xff, 11, struct pidfd_report)
#define PIDFD_REPORT_EXIT (1U << 3)
#define SIGNAL_ITS_GROUP  (1U << 2)

/* A process may fork while we read the list, so we read it until it has nothing new. */
#define SWEEPS_MAX 16

#define ENVIRONMENT_MAX (4 * MIB)

/* The kernel knows it once the process has been reaped, if a pidfd was open by then. */
static bool ask_pidfd(int pidfd, int *ret_status) {
    struct pidfd_report report = {.mask = PIDFD_REPORT_EXIT};

    if (ioctl(pidfd, PIDFD_REPORT, &report) < 0 || !(report.mask & PIDFD_REPORT_EXIT))
        return false;

    *ret_status = report.exit_code;
    return true;
}

static bool may_inspect(pid_t pid) {
    char path[32], target[1];

    snprintf(path, sizeof(path), "/proc/%d/exe", (int)pid);
    return pid > 0 && (readlink(path, target, sizeof(target)) >= 0 || errno != EACCES);
}

/* Until then its entry in /proc has it. That was its own if it still has the number afterwards. */
static bool ask_proc(const struct process *process, int *ret_status) {
    uint64_t status;

    if (!process_stat_read(process->pid, STAT_EXIT_CODE, &status) || !may_inspect(process->pid) ||
        process_number(process->pidfd) != process->pid)
        return false;

    *ret_status = (int)status;
    return true;
}

void foster_read_end(struct process *process) {
    siginfo_t *end = &process->end;
    int status;

    faults_read_adopted(&process->recipe->machine->faults, process->pid, &process->fault);
    if (!ask_proc(process, &status) && !ask_pidfd(process->pidfd, &status)) {
        if (process->fault.signal == 0)
            return;
        status = W_EXITCODE(0, process->fault.signal);
    }
    end->si_code = WIFEXITED(status) ? CLD_EXITED : CLD_KILLED;
    end->si_status = WIFEXITED(status) ? WEXITSTATUS(status) : WTERMSIG(status);
}

/* Somebody else reaps it, so its number is safe only for as long as it runs. */
void foster_signal_group(const struct process *process, int signal) {
    if (process->pidfd < 0 ||
        syscall(SYS_pidfd_send_signal, process->pidfd, signal, NULL, SIGNAL_ITS_GROUP) == 0)
        return;
    if (process_has_exited(process->pidfd) || kill(-process->pid, signal) < 0)
        process_signal(process->pidfd, signal);
}

/* Each start has a socket of its own, whose name all descendants inherit unless they drop it. */
static bool bears_its_mark(const struct process *process, pid_t pid) {
    CLEANUP(freep) char *text = NULL;
    char mark[sizeof(CONTROL_SOCKET_VARIABLE) + CONTROL_SOCKET_VALUE_SIZE];
    struct stat status;
    char path[32];
    size_t size;

    /* A process can hold up the reading of this file, so that of another user is never read. */
    snprintf(path, sizeof(path), "/proc/%d/environ", (int)pid);
    if (stat(path, &status) < 0 || status.st_uid != process->uid ||
        file_read(path, ENVIRONMENT_MAX, &text, &size) < 0)
        return false;

    snprintf(mark, sizeof(mark), CONTROL_SOCKET_VARIABLE "=%d:%" PRIu64, FD_SOCKET,
             process->socket_inode);
    for (const char *entry = text; entry < text + size; entry += strlen(entry) + 1)
        if (strcmp(entry, mark) == 0)
            return true;
    return false;
}

/* If it ended unseen, its number may have led a stranger's session since. */
static bool is_descendant(const struct process *process, pid_t pid) {
    return (!process->ended_unseen && getsid(pid) == process->pid) || bears_its_mark(process, pid);
}

/* The second look is at the process that the pidfd holds, if that is still there to be killed. */
static bool kill_if_descendant(const struct process *process, pid_t pid) {
    if (pid <= 0 || pid == getpid() || !is_descendant(process, pid))
        return false;

    CLEANUP(fd_close) int pidfd = process_open(pid);
    return pidfd >= 0 && is_descendant(process, pid) && !process_has_exited(pidfd) &&
           process_signal(pidfd, SIGKILL) >= 0;
}

void foster_sweep(const struct process *process) {
    DIR *processes = opendir("/proc");
    bool found = processes != NULL;

    for (int sweep = 0; found && sweep < SWEEPS_MAX; sweep++) {
        found = false;
        rewinddir(processes);
        for (struct dirent *entry; (entry = readdir(processes));)
            found |= kill_if_descendant(process, (pid_t)strtol(entry->d_name, NULL, 10));
    }
    if (processes)
        closedir(processes);
}
