/*
 * Processes that a test starts. Their output goes to memory files rather than pipes, so a child
 * never blocks on a test that is not reading, and a grandchild never keeps the test waiting.
 */
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "support/test.h"

/* From SIGTERM to SIGKILL at teardown: time for a daemon to take its members with it. */
#define GRACE_NS (2 * CLUSTER_SEC)

#define EXIT_NOT_STARTED 127

struct output {
    int fd;
    off_t seen; /* where child_wait_line() goes on */
};

struct child {
    pid_t pid;
    int pidfd;
    bool reaped;
    int status;
    struct output out;
    struct output err;
};

static struct output output_open(void) {
    int fd = assert_syscall(memfd_create("test-output", MFD_CLOEXEC));

    assert_syscall(fcntl(fd, F_SETFL, O_APPEND));
    return (struct output){.fd = fd};
}

static char *output_read(const struct output *output, off_t from) {
    struct stat status;

    assert_syscall(fstat(output->fd, &status));
    size_t size = status.st_size > from ? (size_t)(status.st_size - from) : 0;
    char *text = test_alloc(size + 1);
    assert_syscall(pread(output->fd, text, size, from));
    return text;
}

/* Moves past whole lines up to the first that holds `part`, and returns that one. */
static char *output_find_line(struct output *output, const char *part) {
    char *line = output_read(output, output->seen);

    for (char *end; (end = strchr(line, '\n')); line = end + 1) {
        *end = '\0';
        output->seen += end + 1 - line;
        if (strstr(line, part))
            return line;
    }
    return NULL;
}

static bool await_exit(const struct child *child, uint64_t deadline_ns) {
    struct pollfd exit = {.fd = child->pidfd, .events = POLLIN};

    while (poll(&exit, 1, clock_poll_timeout(deadline_ns)) <= 0)
        if (clock_now_ns() >= deadline_ns)
            return false;
    return true;
}

static void reap(struct child *child) {
    int status;

    assert_syscall(waitpid(child->pid, &status, 0));
    child->status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    child->reaped = true;
}

static void child_end(void *argument) {
    struct child *child = argument;

    /* Until it is reaped, its number and so its group's can't pass to a stranger. */
    if (!child->reaped) {
        /* In this order: a late SIGCONT cancels the stop that a leak check at exit waits for. */
        kill(-child->pid, SIGCONT);
        kill(-child->pid, SIGTERM);
        await_exit(child, clock_deadline(GRACE_NS));
        kill(-child->pid, SIGKILL);
        kill(child->pid, SIGKILL);
        reap(child);
    }
    close(child->pidfd);
    close(child->out.fd);
    close(child->err.fd);
}

static void become_child(const struct child *child, pid_t parent) {
    static const int caught_by_cmocka[] = {SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS};
    int input = open("/dev/null", O_RDONLY | O_CLOEXEC);

    for (size_t i = 0; i < sizeof(caught_by_cmocka) / sizeof(int); i++)
        signal(caught_by_cmocka[i], SIG_DFL);
    if (setpgid(0, 0) < 0 || prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != parent ||
        input < 0 || dup2(input, STDIN_FILENO) < 0 || dup2(child->out.fd, STDOUT_FILENO) < 0 ||
        dup2(child->err.fd, STDERR_FILENO) < 0)
        _exit(EXIT_NOT_STARTED);
    close(input);
}

struct child *child_fork(int (*function)(void *), void *argument) {
    /* Teardown goes backwards, so the folder is made first in order to outlast the child. */
    test_folder();

    struct child *child = test_alloc(sizeof(*child));
    pid_t parent = getpid();

    child->out = output_open();
    child->err = output_open();
    fflush(NULL);
    child->pid = assert_syscall(fork());
    if (child->pid == 0) {
        become_child(child, parent);
        /* Otherwise a failed assertion would go on to run the remaining tests in here. */
        setenv("CMOCKA_TEST_ABORT", "1", 1);
        int status = function(argument);
        fflush(NULL);
        _exit(status);
    }

    /* Both sides make the group, so that it exists whichever runs first. */
    setpgid(child->pid, child->pid);
    child->pidfd = assert_syscall(pidfd_open(child->pid, 0));
    test_defer(child_end, child);
    return child;
}

static int execute(void *argument) {
    char *const *argv = argument;

    unsetenv("CMOCKA_TEST_ABORT");
    execvp(argv[0], argv);
    fprintf(stderr, "cannot execute %s: %m\n", argv[0]);
    return EXIT_NOT_STARTED;
}

struct child *child_start(char *const argv[]) {
    return child_fork(execute, (void *)argv);
}

pid_t child_pid(const struct child *child) {
    return child->pid;
}

void child_signal(struct child *child, int signal) {
    assert_syscall(pidfd_send_signal(child->pidfd, signal, NULL, 0));
}

bool child_has_exited(struct child *child) {
    return await_exit(child, 0);
}

char *child_stdout(const struct child *child) {
    return output_read(&child->out, 0);
}

char *child_stderr(const struct child *child) {
    return output_read(&child->err, 0);
}

char *child_wait_line(struct child *child, const char *part) {
    uint64_t deadline = test_deadline();

    /* No early exit when the child ends: its own children may still write the line. */
    do {
        char *line = output_find_line(&child->out, part);
        if (!line)
            line = output_find_line(&child->err, part);
        if (line)
            return line;
    } while (test_pause(deadline));

    test_fail("process %d wrote no line with \"%s\"\nstdout:\n%sstderr:\n%s", child->pid, part,
              child_stdout(child), child_stderr(child));
}

struct outcome child_wait(struct child *child) {
    if (!await_exit(child, test_deadline()))
        test_fail("process %d did not end\nstdout:\n%sstderr:\n%s", child->pid, child_stdout(child),
                  child_stderr(child));
    if (!child->reaped)
        reap(child);
    return (struct outcome){child->status, child_stdout(child), child_stderr(child)};
}

struct outcome test_run(char *const argv[]) {
    return child_wait(child_start(argv));
}

struct outcome test_check_status(const char *file, int line, struct outcome outcome, int expected) {
    if (outcome.status != expected)
        test_fail_at(file, line, "the status is %d, not %d\nstdout:\n%sstderr:\n%s", outcome.status,
                     expected, outcome.out, outcome.err);
    return outcome;
}
