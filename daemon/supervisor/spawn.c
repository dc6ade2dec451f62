/*
 * The child shares our memory until it executes, which spares copying the page tables and makes a
 * start cost the same however large the daemon is. So it must make only plain system calls, and
 * write nothing but its own stack. We are suspended meanwhile.
 *
 * A child that changes user gets a copy instead: that user could stop it, and us with it.
 */
#include "supervisor/spawn.h"

#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/process.h"
#include "control/client.h"
#include "loop/descriptors.h"

/* The address sanitizer's bookkeeping would take the child's stack for ours. */
#define IN_CHILD __attribute__((no_sanitize("address", "thread")))

#define CHILD_STACK_SIZE (64 * KIB)
#define EXIT_NOT_STARTED 127

/* The child's descriptors after its standard three. */
enum {
    FD_SOCKET = 3,
    FD_PROGRAM, /* survives the exec only for a pinned script, whose interpreter has to read it */
    FD_REPORT,
    FD_COUNT,
};

struct launch {
    const struct recipe *recipe;
    int fds[FD_COUNT]; /* ours, by the number that each gets in the child; -1 for none */
    struct rlimit files;
};

struct report {
    int step;
    int error;
};

IN_CHILD static int place_descriptors(const struct launch *launch) {
    int fds[FD_COUNT];

    /* First out of the way, so that none is overwritten before it has been placed. */
    for (int i = FD_SOCKET; i < FD_COUNT; i++) {
        fds[i] = launch->fds[i];
        if (fds[i] >= 0 && fds[i] < FD_COUNT && (fds[i] = fcntl(fds[i], F_DUPFD, FD_COUNT)) < 0)
            return -1;
    }
    for (int i = FD_COUNT - 1; i >= FD_SOCKET; i--) {
        bool keep = i == FD_SOCKET || (i == FD_PROGRAM && launch->recipe->program.is_script);

        if (fds[i] < 0)
            close(i);
        else if (dup3(fds[i], i, keep ? 0 : O_CLOEXEC) < 0)
            return -1;
    }
    if (close_range(FD_COUNT, ~0U, 0) < 0 && errno != ENOSYS && errno != EPERM)
        return -1;

    close(STDIN_FILENO);
    return open("/dev/null", O_RDONLY);
}

IN_CHILD static int leave_daemon_behind(const struct launch *launch) {
    sigset_t none;

    sigemptyset(&none);
    umask(022);
    if (setsid() < 0 || chdir("/") < 0)
        return -1;

    /* This fails only if the operator has lowered our hard limit since, and then that applies. */
    setrlimit(RLIMIT_NOFILE, &launch->files);
    return sigprocmask(SIG_SETMASK, &none, NULL);
}

/* The C library's wrappers would try to take the daemon's other threads along. */
IN_CHILD static int switch_user(const struct launch *launch) {
    const struct account *account = &launch->recipe->account;

    if (!launch->recipe->switches_user)
        return 0;
    if (syscall(SYS_setgroups, account->n_groups, account->groups) < 0 ||
        syscall(SYS_setresgid, account->gid, account->gid, account->gid) < 0)
        return -1;
    return (int)syscall(SYS_setresuid, account->uid, account->uid, account->uid);
}

IN_CHILD static int execute(const struct launch *launch) {
    const struct recipe *recipe = launch->recipe;

    if (recipe->program.sha256)
        return execveat(FD_PROGRAM, "", recipe->spec->exec, recipe->environment, AT_EMPTY_PATH);
    return execve(recipe->program.path, recipe->spec->exec, recipe->environment);
}

static const struct {
    int (*run)(const struct launch *launch); /* negative with errno set if it fails */
    const char *purpose;                     /* completes "cannot ... PROGRAM" */
} steps[] = {
    {place_descriptors, "pass descriptors to"},
    {leave_daemon_behind, "make a session for"},
    {switch_user, "change user for"},
    {execute, "execute"},
};

IN_CHILD static int run_child(void *argument) {
    const struct launch *launch = argument;
    struct report report = {0};

    /* The last step returns only if it fails. */
    while (steps[report.step].run(launch) >= 0)
        report.step++;

    report.error = errno;
    syscall(SYS_write, report.step > 0 ? FD_REPORT : launch->fds[FD_REPORT], &report,
            sizeof(report));
    return EXIT_NOT_STARTED;
}

int process_spawn(struct process *process, struct recipe *recipe, int socket) {
    static _Alignas(64) char stack[CHILD_STACK_SIZE];
    char variable[sizeof(CONTROL_SOCKET_VARIABLE) + CONTROL_SOCKET_VALUE_SIZE] =
        CONTROL_SOCKET_VARIABLE "=";
    int report[2];
    int pidfd;

    int r = program_refresh(&recipe->program);
    if (r >= 0)
        r = control_describe_socket(socket, FD_SOCKET, variable + sizeof(CONTROL_SOCKET_VARIABLE));
    if (r < 0)
        return r;
    if (pipe2(report, O_CLOEXEC | O_NONBLOCK) < 0)
        return error_errno("cannot start %s", recipe->program.path);

    struct launch launch = {
        .recipe = recipe,
        .fds = {[FD_SOCKET] = socket, [FD_PROGRAM] = recipe->program.copy, [FD_REPORT] = report[1]},
        .files = descriptors_original_limit(),
    };
    int flags = SIGCHLD | CLONE_PIDFD | (recipe->switches_user ? 0 : CLONE_VM | CLONE_VFORK);

    recipe->environment[0] = variable;
    pid_t pid = clone(run_child, stack + sizeof(stack), flags, &launch, &pidfd);
    recipe->environment[0] = NULL;

    fd_close(&report[1]);
    if (pid < 0) {
        fd_close(&report[0]);
        return error_errno("cannot start %s", recipe->program.path);
    }

    *process = (struct process){.pid = pid, .pidfd = pidfd, .report = report[0]};
    return 0;
}

int process_read_report(struct process *process, const struct recipe *recipe) {
    struct report report;

    ssize_t size = read(process->report, &report, sizeof(report));
    fd_close(&process->report);
    if (size != sizeof(report) || (size_t)report.step >= ARRAY_SIZE(steps))
        return 0;

    return error_set(-report.error, "cannot %s %s: %s", steps[report.step].purpose,
                     recipe->program.path, error_describe(-report.error));
}

void process_signal_group(const struct process *process, int signal) {
    /* A child that has not yet got to its setsid() has no group. */
    if (kill(-process->pid, signal) < 0)
        process_signal(process->pidfd, signal);
}

siginfo_t process_reap(struct process *process) {
    siginfo_t end = {0};

    process_signal_group(process, SIGKILL);
    waitid(P_PIDFD, (id_t)process->pidfd, &end, WEXITED);
    fd_close(&process->pidfd);
    fd_close(&process->report);
    process->pid = 0;
    process->end = end;
    return end;
}
