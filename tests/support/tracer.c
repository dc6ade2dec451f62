#include "support/tracer.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/macros.h"
#include "support/test.h"

#define SYSCALL_STOP (SIGTRAP | 0x80)

#ifdef __x86_64__

#define REGISTER(name) offsetof(struct user, regs.name)

static bool is_on_file(pid_t thread, const uint64_t *arguments) {
    struct stat status;
    char path[64];

    snprintf(path, sizeof(path), "/proc/%d/fd/%d", thread, (int)arguments[0]);
    return arguments[0] > STDERR_FILENO && stat(path, &status) == 0 && S_ISREG(status.st_mode);
}

/* Anonymous memory is the allocator's, or a sanitizer's. */
static bool maps_a_file(pid_t thread, const uint64_t *arguments) {
    return !(arguments[3] & MAP_ANONYMOUS);
}

static bool duplicates(pid_t thread, const uint64_t *arguments) {
    return arguments[1] == F_DUPFD_CLOEXEC;
}

static bool adds(pid_t thread, const uint64_t *arguments) {
    return arguments[1] == EPOLL_CTL_ADD;
}

#define CALL(name, ...) \
    { SYS_##name, #name, __VA_ARGS__ }

/* A kill before any other call is like one before the next of these. */
static const struct call {
    uint64_t number;
    const char *name;
    int error; /* 0 if it has nothing to run out of */
    bool (*can_fail)(pid_t thread, const uint64_t *arguments);
    bool is_private; /* nobody else could tell whether it was made */
} calls[] = {
    CALL(accept4, EMFILE),
    CALL(bind, ENOSPC),
    CALL(clone, EAGAIN),
    CALL(clone3, EAGAIN),
    CALL(connect, ENOBUFS),
    CALL(epoll_create1, EMFILE, .is_private = true),
    CALL(epoll_ctl, ENOSPC, adds, true),
    CALL(eventfd2, EMFILE, .is_private = true),
    CALL(exit_group),
    CALL(fallocate, ENOSPC),
    CALL(fchmod),
    CALL(fchmodat),
    CALL(fcntl, EMFILE, duplicates),
    CALL(flock, ENOLCK),
    CALL(fsync, EIO),
    CALL(ftruncate, ENOSPC),
    CALL(futex),
    CALL(getdents64, EIO, .is_private = true),
    CALL(kill),
    CALL(link, ENOSPC),
    CALL(linkat, ENOSPC),
    CALL(listen, EADDRINUSE),
    CALL(memfd_create, EMFILE, .is_private = true),
    CALL(mkdir, ENOSPC),
    CALL(mkdirat, ENOSPC),
    CALL(mmap, ENOMEM, maps_a_file, true),
    CALL(openat, EMFILE),
    CALL(pidfd_open, EMFILE, .is_private = true),
    CALL(pidfd_send_signal),
    CALL(pipe2, EMFILE, .is_private = true),
    CALL(pread64, EIO, is_on_file, true),
    CALL(pwrite64, ENOSPC),
    CALL(read, EIO, is_on_file, true),
    CALL(recvfrom),
    CALL(recvmsg),
    CALL(rename, ENOSPC),
    CALL(renameat, ENOSPC),
    CALL(renameat2, ENOSPC),
    CALL(sendmsg, ENOBUFS),
    CALL(sendto, ENOBUFS),
    CALL(shutdown),
    CALL(socket, EMFILE, .is_private = true),
    CALL(socketpair, EMFILE, .is_private = true),
    CALL(timerfd_create, EMFILE, .is_private = true),
    CALL(unlink),
    CALL(unlinkat),
    CALL(waitid),
    CALL(write, ENOSPC, is_on_file),
    CALL(writev, ENOSPC, is_on_file),
};

static const struct call *find_step(pid_t thread, enum fault fault) {
    struct __ptrace_syscall_info info = {0};

    ptrace(PTRACE_GET_SYSCALL_INFO, thread, sizeof(info), &info);
    for (size_t i = 0; info.op == PTRACE_SYSCALL_INFO_ENTRY && i < ARRAY_SIZE(calls); i++) {
        const struct call *call = &calls[i];

        if (call->number != info.entry.nr)
            continue;
        if (fault == KILL_AT_SYSCALL)
            return call->is_private ? NULL : call;
        return call->error && (!call->can_fail || call->can_fail(thread, info.entry.args)) ? call
                                                                                           : NULL;
    }
    return NULL;
}

/* The kernel skips a call whose number is -1, and leaves it the result that we set. */
static void strike(struct tripwire *wire, pid_t thread, const struct call *call) {
    snprintf(wire->place, sizeof(wire->place), "%s", call->name);
    if (wire->fault == KILL_AT_SYSCALL) {
        kill(wire->victim, SIGKILL);
        return;
    }
    ptrace(PTRACE_POKEUSER, thread, REGISTER(orig_rax), -1L);
    ptrace(PTRACE_POKEUSER, thread, REGISTER(rax), (long)-call->error);
}

static void on_syscall(struct tripwire *wire, pid_t thread) {
    const struct call *call = find_step(thread, wire->fault);

    if (call && (wire->only[0] == '\0' || strcmp(wire->only, call->name) == 0) &&
        tripwire_step(wire))
        strike(wire, thread, call);
}

#else

static void on_syscall(struct tripwire *wire, pid_t thread) {
}

#endif

static void seize_threads(pid_t pid) {
    char path[64];

    snprintf(path, sizeof(path), "/proc/%d/task", pid);
    DIR *folder = opendir(path);
    for (struct dirent *entry; folder && (entry = readdir(folder));) {
        pid_t thread = (pid_t)strtol(entry->d_name, NULL, 10);

        if (ptrace(PTRACE_SEIZE, thread, 0, PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACECLONE) == 0)
            ptrace(PTRACE_INTERRUPT, thread, 0, 0);
    }
    if (folder)
        closedir(folder);
}

/* Our exit lets go of every thread. */
static void trace(struct tripwire *wire) {
    int status;

    while (wire->victim == 0)
        usleep(200);
    seize_threads(wire->victim);
    wire->traced = true;

    for (pid_t thread; (thread = waitpid(-1, &status, __WALL)) > 0;) {
        if (!WIFSTOPPED(status))
            continue;

        bool is_signal = WSTOPSIG(status) != SYSCALL_STOP && status >> 16 == 0;
        if (WSTOPSIG(status) == SYSCALL_STOP)
            on_syscall(wire, thread);
        if (wire->state != TRIPWIRE_ARMED && !is_signal)
            return;
        ptrace(PTRACE_SYSCALL, thread, 0, is_signal ? WSTOPSIG(status) : 0);
    }
}

pid_t tracer_start(struct tripwire *wire) {
    pid_t tracer = assert_syscall(fork());

    if (tracer == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        close_range(0, ~0U, 0); /* or our copies would keep the test's connections open */
        trace(wire);
        _exit(0);
    }
    return tracer;
}

void tracer_end(pid_t tracer, const struct tripwire *wire) {
    /* One that has begun to strike ends by itself, and must not be cut short. */
    if (wire->state != TRIPWIRE_TRIPPED)
        kill(tracer, SIGKILL);
    waitpid(tracer, NULL, 0);
}

static int seize_parent(void *unused) {
    return ptrace(PTRACE_SEIZE, getppid(), 0, 0) < 0;
}

void skip_unless_tracing_works(void) {
#ifndef __x86_64__
    test_skip("skipped: the tracer knows only the registers of x86-64");
#endif
    if (child_wait(child_fork(seize_parent, NULL)).status != 0)
        test_skip("skipped: ptrace is allowed only on children here, or not at all");
}
