/* Cores and child processes. */
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

static cpu_set_t allowed;
static int cores[2];

bool complain(const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    fputs("cluster-bench: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    return false;
}

void move_to_core(int cpu) {
    cpu_set_t set;

    CPU_ZERO(&set);
    CPU_SET(cpu, &set);
    sched_setaffinity(0, sizeof(set), &set);
}

bool choose_cores(void) {
    size_t found = 0;

    if (sched_getaffinity(0, sizeof(allowed), &allowed) < 0)
        return false;
    for (int cpu = 0; cpu < CPU_SETSIZE && found < 2; cpu++) {
        if (CPU_ISSET(cpu, &allowed))
            cores[found++] = cpu;
    }

    move_to_core(cores[0]);
    return found == 2;
}

int server_core(void) {
    return cores[1];
}

static pid_t fork_child(void) {
    pid_t parent = getpid();
    pid_t pid = fork();

    if (pid < 0)
        complain("cannot start a process: %m");
    if (pid == 0 && (prctl(PR_SET_PDEATHSIG, SIGTERM) < 0 || getppid() != parent))
        _exit(1);
    return pid;
}

pid_t start_server(void (*serve)(void)) {
    pid_t pid = fork_child();

    if (pid == 0) {
        move_to_core(server_core());
        serve();
        _exit(0);
    }
    return pid;
}

pid_t start_program(char *const argv[], bool quiet) {
    pid_t pid = fork_child();
    if (pid != 0)
        return pid;

    int null = open("/dev/null", O_WRONLY | O_CLOEXEC);
    dup2(null, STDOUT_FILENO);
    if (quiet)
        dup2(null, STDERR_FILENO);

    sched_setaffinity(0, sizeof(allowed), &allowed);
    execv(argv[0], argv);
    complain("cannot start %s: %m; build the whole project first", argv[0]);
    _exit(1);
}

bool end_child(pid_t pid, int signal) {
    int status;

    if (pid <= 0)
        return false;
    if (signal != 0)
        kill(pid, signal);
    return waitpid(pid, &status, 0) == pid && WIFEXITED(status) && WEXITSTATUS(status) == 0;
}
