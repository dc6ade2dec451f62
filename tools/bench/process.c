#include "process.h"

#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

static cpu_set_t both_cores;
static cpu_set_t server_cores;

const char *place(enum placement placement) {
    cpu_set_t allowed;
    cpu_set_t cores[2] = {0};
    size_t found = 0;

    if (sched_getaffinity(0, sizeof(allowed), &allowed) < 0)
        return "the cores cannot be listed";
    for (int cpu = 0; cpu < CPU_SETSIZE && found < 2; cpu++) {
        if (CPU_ISSET(cpu, &allowed)) {
            CPU_SET(cpu, &cores[found]);
            found++;
        }
    }
    if (found < 2 && placement == TWO_CORES)
        return "it needs two cores";

    CPU_OR(&both_cores, &cores[0], &cores[1]);
    server_cores = placement == ANY_CORE ? both_cores : cores[placement == TWO_CORES];
    sched_setaffinity(0, sizeof(cpu_set_t), placement == ANY_CORE ? &both_cores : &cores[0]);
    return NULL;
}

void place_server(pid_t pid) {
    sched_setaffinity(pid, sizeof(server_cores), &server_cores);
}

pid_t fork_child(void) {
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
        place_server(0);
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

    sched_setaffinity(0, sizeof(both_cores), &both_cores);
    execvp(argv[0], argv);
    complain("cannot start %s: %m", argv[0]);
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

bool is_installed(const char *program) {
    char path[PATH_MAX];

    for (const char *rest = getenv("PATH") ?: ""; *rest; rest += *rest == ':') {
        size_t length = strcspn(rest, ":");

        snprintf(path, sizeof(path), "%.*s/%s", (int)length, rest, program);
        if (access(path, X_OK) == 0)
            return true;
        rest += length;
    }
    return false;
}

bool resident_bytes(pid_t pid, size_t *ret) {
    char text[128];

    snprintf(text, sizeof(text), "/proc/%d/statm", (int)pid);
    FILE *file = fopen(text, "re");
    if (!file)
        return complain("cannot read %s: %m", text);

    const char *second = fgets(text, sizeof(text), file) ? strchr(text, ' ') : NULL;
    fclose(file);
    *ret = second ? strtoul(second, NULL, 10) * (size_t)getpagesize() : 0;
    return *ret > 0 || complain("process %d has ended", (int)pid);
}

bool send_all(int socket, const void *data, size_t size) {
    for (size_t done = 0; done < size;) {
        ssize_t count = send(socket, (const char *)data + done, size - done, MSG_NOSIGNAL);

        if (count < 0)
            return false;
        done += (size_t)count;
    }
    return true;
}

bool receive_all(int socket, void *data, size_t size) {
    for (size_t done = 0; done < size;) {
        ssize_t count = recv(socket, (char *)data + done, size - done, 0);

        if (count <= 0)
            return false;
        done += (size_t)count;
    }
    return true;
}
