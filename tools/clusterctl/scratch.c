#include "scratch.h"

#include <fcntl.h>
#include <ftw.h>
#include <libgen.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "control/client.h"

#define READY "clusterd: ready"

/* Prefers the one of our own release: installed beside us, or in our build folder. */
static void execute_daemon(char *const *argv) {
    static const char *const places[] = {"clusterd", "../../daemon/clusterd"};
    char own[PATH_MAX], path[2 * PATH_MAX];

    const char *folder = realpath("/proc/self/exe", own) ? dirname(own) : NULL;
    for (size_t i = 0; folder && i < ARRAY_SIZE(places); i++) {
        if (i > 0 && strcmp(strrchr(folder, '/') ?: "", "/clusterctl") != 0)
            break;
        snprintf(path, sizeof(path), "%s/%s", folder, places[i]);
        execv(path, argv);
    }
    execvp(argv[0], argv);
}

/* They are meant for us, or for the service that we run in, which this daemon is not. */
static void forget_service_manager(void) {
    static const char *const variables[] = {"NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID",
                                            "LISTEN_PID",    "LISTEN_FDS",    "LISTEN_FDNAMES"};

    for (size_t i = 0; i < ARRAY_SIZE(variables); i++)
        unsetenv(variables[i]);
}

/* In a session of its own, so that Ctrl-C reaches only us and we see its end through. */
static _Noreturn void become_daemon(const struct scratch *scratch, int messages, pid_t parent) {
    forget_service_manager();
    if (dup2(messages, STDOUT_FILENO) >= 0 && dup2(messages, STDERR_FILENO) >= 0 && setsid() >= 0 &&
        prctl(PR_SET_PDEATHSIG, SIGTERM) >= 0 && getppid() == parent)
        execute_daemon((char *[]){"clusterd", "--trust-dir", scratch->folder, NULL});

    dprintf(messages, "cannot execute clusterd: %m; install it beside clusterctl\n");
    _exit(EXIT_FAILURE);
}

static int await_readiness(const struct scratch *scratch) {
    char line[ERROR_TEXT_MAX] = "it said nothing";
    size_t size = 0;

    for (char byte; read(scratch->messages, &byte, 1) == 1;) {
        if (byte != '\n' && size < sizeof(line) - 1) {
            line[size++] = byte;
            line[size] = '\0';
        } else if (byte == '\n') {
            if (strncmp(line, READY, strlen(READY)) == 0)
                return 0;
            size = 0;
        }
    }
    return error_set(-ECHILD, "the private daemon did not start: %s", line);
}

static int make_folder(struct scratch *scratch) {
    const char *temporary = secure_getenv("TMPDIR") ?: "/tmp";
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/cluster-XXXXXX", temporary);
    if (!mkdtemp(path))
        return error_errno("cannot create a folder in %s (see TMPDIR)", temporary);

    scratch->folder = strdup(path);
    if (!scratch->folder)
        rmdir(path);
    return scratch->folder && setenv(CONTROL_RUNTIME_VARIABLE, path, 1) == 0 ? 0
                                                                             : error_no_memory();
}

int scratch_start(struct scratch *scratch) {
    pid_t self = getpid();
    int ends[2];

    *scratch = (struct scratch){.messages = -1};
    int r = make_folder(scratch);
    if (r < 0)
        return r;
    if (pipe2(ends, O_CLOEXEC) < 0)
        return error_errno("cannot make a pipe");

    pid_t pid = fork();
    if (pid == 0)
        become_daemon(scratch, ends[1], self);

    scratch->messages = ends[0];
    fd_close(&ends[1]);
    if (pid < 0)
        return error_errno("cannot start clusterd");

    scratch->pid = pid;
    return await_readiness(scratch);
}

void scratch_stop(const struct scratch *scratch) {
    if (scratch->pid > 0)
        kill(scratch->pid, SIGTERM);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk) {
    return remove(path);
}

void scratch_deinit(struct scratch *scratch) {
    if (!scratch->folder)
        return;

    scratch_stop(scratch);
    fd_close(&scratch->messages);
    if (scratch->pid > 0)
        waitpid(scratch->pid, NULL, 0);
    nftw(scratch->folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
    free(TAKE(scratch->folder));
}
