/*
 * The child shares our memory until it executes, which spares copying the page tables and makes a
 * start cost the same however large the daemon is. So it must make only plain system calls, and
 * write nothing but its own stack. We are suspended meanwhile.
 *
 * A child that changes user gets a copy instead: that user could stop it, and us with it. So does
 * one with a cgroup. It has to be born there, as moving a process waits for an RCU grace period,
 * and the C library has no clone3() that runs a function on another stack.
 */
#include "supervisor/launch.h"

#include <fcntl.h>
#include <linux/capability.h>
#include <linux/sched.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The address sanitizer's bookkeeping would take the child's stack for ours. */
#define IN_CHILD __attribute__((no_sanitize("address", "thread")))

/* The thread sanitizer takes every clone() for a fork, and breaks if the memory is shared. */
#if defined(__SANITIZE_THREAD__)
#define SHARE_MEMORY 0
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define SHARE_MEMORY 0
#endif
#endif
#ifndef SHARE_MEMORY
#define SHARE_MEMORY (CLONE_VM | CLONE_VFORK)
#endif

#define CHILD_STACK_SIZE (64 * KIB)
#define EXIT_NOT_STARTED 127

struct report {
    int step;
    int error;
};

/* Only a thread that moves itself is spared the wait for a grace period. */
IN_CHILD static int enter_memory_cgroup(const struct launch *launch) {
    return launch->doors.tasks < 0 ? 0 : (int)syscall(SYS_write, launch->doors.tasks, "0", 1);
}

IN_CHILD static int place_descriptors(const struct launch *launch) {
    int fds[FD_COUNT];

    /* First out of the way, so that none is overwritten before it has been placed. */
    for (int i = STDOUT_FILENO; i < FD_COUNT; i++) {
        fds[i] = launch->fds[i];
        if (fds[i] >= 0 && fds[i] < FD_COUNT && (fds[i] = fcntl(fds[i], F_DUPFD, FD_COUNT)) < 0)
            return -1;
    }
    for (int i = STDOUT_FILENO; i < FD_COUNT; i++) {
        bool keep = i <= FD_SOCKET || (i == FD_PROGRAM && launch->recipe->program.is_script);

        if (fds[i] < 0)
            close(i);
        else if (dup3(fds[i], i, keep ? 0 : O_CLOEXEC) < 0)
            return -1;
    }
    return 0;
}

IN_CHILD static int leave_daemon_behind(const struct launch *launch) {
    sigset_t none;

    sigemptyset(&none);
    umask(022);
    if (close_range(FD_COUNT, ~0U, 0) < 0 && errno != ENOSYS && errno != EPERM)
        return -1;

    close(STDIN_FILENO);
    if (open("/dev/null", O_RDONLY) < 0 || setsid() < 0 || chdir("/") < 0)
        return -1;

    /* See orphans.h. */
    if (launch->doors.folder < 0 && prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) < 0)
        return -1;
    return sigprocmask(SIG_SETMASK, &none, NULL);
}

IN_CHILD static int limit_files(const struct launch *launch) {
    rlim_t files = launch->recipe->spec->limits.files;

    if (files > 0)
        return setrlimit(RLIMIT_NOFILE, &(struct rlimit){files, files});

    /* This fails only if the operator has lowered our hard limit since, and then that applies. */
    setrlimit(RLIMIT_NOFILE, &launch->files);
    return 0;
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

/* A daemon that is not root may have been given capabilities, for BPF say. They are not to pass on.
 */
IN_CHILD static int drop_capabilities(const struct launch *launch) {
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {0};

    if (geteuid() == 0 && !launch->recipe->spec->sandbox.enabled)
        return 0;
    return (int)syscall(SYS_capset, &header, none);
}

/* With no new privileges, not even root gets its capabilities back at the exec. */
IN_CHILD static int enter_sandbox(const struct launch *launch) {
    if (!launch->recipe->spec->sandbox.enabled)
        return 0;
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) < 0 ||
        syscall(SYS_landlock_restrict_self, FD_RULESET, 0) < 0)
        return -1;
    return (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &launch->recipe->filter);
}

IN_CHILD static int execute(const struct launch *launch) {
    const struct recipe *recipe = launch->recipe;

    if (recipe->program.sha256)
        return execveat(FD_PROGRAM, "", recipe->spec->exec, recipe->environment, AT_EMPTY_PATH);
    return execve(recipe->program.path, recipe->spec->exec, recipe->environment);
}

#define STEP_PLACING 1 /* the index of place_descriptors() */

static const struct {
    int (*run)(const struct launch *launch); /* negative with errno set if it fails */
    const char *purpose;                     /* completes "cannot ... PROGRAM" */
} steps[] = {
    {enter_memory_cgroup, "limit the memory of"},
    {place_descriptors, "pass descriptors to"},
    {leave_daemon_behind, "make a session for"},
    {limit_files, "limit the descriptors of"},
    {switch_user, "change user for"},
    {drop_capabilities, "drop capabilities for"},
    {enter_sandbox, "set up the sandbox of"},
    {execute, "execute"},
};

IN_CHILD static int run_child(void *argument) {
    const struct launch *launch = argument;
    struct report report = {0};

    /* The last step returns only if it fails. */
    while (steps[report.step].run(launch) >= 0)
        report.step++;

    report.error = errno;
    syscall(SYS_write, report.step > STEP_PLACING ? FD_REPORT : launch->fds[FD_REPORT], &report,
            sizeof(report));
    return EXIT_NOT_STARTED;
}

static pid_t clone_into_cgroup(struct launch *launch, int *ret_pidfd) {
    struct clone_args arguments = {
        .flags = CLONE_PIDFD | CLONE_INTO_CGROUP,
        .pidfd = (uintptr_t)ret_pidfd,
        .exit_signal = SIGCHLD,
        .cgroup = (uint64_t)launch->doors.folder,
    };

    return (pid_t)syscall(SYS_clone3, &arguments, sizeof(arguments));
}

pid_t launch_start(struct launch *launch, int *ret_pidfd) {
    static _Alignas(64) char stack[CHILD_STACK_SIZE];
    int sharing = launch->recipe->switches_user ? 0 : SHARE_MEMORY;

    pid_t pid = launch->doors.folder >= 0
                    ? clone_into_cgroup(launch, ret_pidfd)
                    : clone(run_child, stack + sizeof(stack), SIGCHLD | CLONE_PIDFD | sharing,
                            launch, ret_pidfd);
    if (pid == 0)
        syscall(SYS_exit_group, run_child(launch));
    return pid > 0 ? pid : error_errno("cannot start %s", launch->recipe->program.path);
}

int launch_read_report(int fd, const struct recipe *recipe) {
    struct report report;

    if (read(fd, &report, sizeof(report)) != sizeof(report) ||
        (size_t)report.step >= ARRAY_SIZE(steps))
        return 0;
    return error_set(-report.error, "cannot %s %s: %s", steps[report.step].purpose,
                     recipe->program.path, error_describe(-report.error));
}
