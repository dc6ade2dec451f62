/*
 * Four processes: the one that was started, which only waits; a janitor, which removes the cgroup
 * however that one ends; the first in the pid namespace, whose end kills all in it; and the tests.
 */
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/systemd.h"

#define CGROUPS    "/sys/fs/cgroup"
#define NAMESPACES (CLONE_NEWNS | CLONE_NEWPID | CLONE_NEWCGROUP)

static char obstacle[PATH_MAX + 128] = "the program does not use RUN_ISOLATED_TESTS()";

static bool write_in(const char *folder, const char *name, const char *text) {
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/%s", folder, name);
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    if (fd < 0)
        return false;

    bool written = write(fd, text, strlen(text)) >= 0;
    close(fd);
    return written;
}

static int remove_if_folder(const char *path, const struct stat *status, int type,
                            struct FTW *walk) {
    return type == FTW_DP ? rmdir(path) : 0;
}

static void remove_cgroup(void *path) {
    uint64_t deadline = test_deadline();

    write_in(path, "cgroup.kill", "1");
    while (test_exists(path) && nftw(path, remove_if_folder, 8, FTW_DEPTH | FTW_PHYS) < 0 &&
           test_pause(deadline))
        continue;
}

static bool make_outer_cgroup(char path[PATH_MAX]) {
    FILE *file = fopen("/proc/self/cgroup", "re");
    char line[PATH_MAX / 2] = "";

    while (file && fgets(line, sizeof(line), file) && strncmp(line, "0::", 3) != 0)
        continue;
    if (file)
        fclose(file);

    line[strcspn(line, "\n")] = '\0';
    snprintf(path, PATH_MAX, CGROUPS "%s%s/cluster-test-XXXXXX",
             test_exists(CGROUPS "/unified") ? "/unified" : "", line + 3);
    errno = ENOENT;
    return strncmp(line, "0::", 3) == 0 && mkdtemp(path) && chmod(path, 0755) == 0;
}

/* Its session is its own, so that a signal to the tests' process group spares it. */
static pid_t start_janitor(char *cgroup, const int lifeline[2]) {
    pid_t pid = fork();
    if (pid != 0)
        return pid;

    setsid();
    close(lifeline[1]);
    poll(&(struct pollfd){.fd = lifeline[0]}, 1, -1);
    remove_cgroup(cgroup);
    _exit(EXIT_SUCCESS);
}

/* Reaps every child until that one, and returns its exit code. */
static int await_child(pid_t pid) {
    int status = 0;

    for (pid_t ended; (ended = wait(&status)) != pid;)
        if (ended < 0)
            return EXIT_FAILURE;
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

static bool furnish(void) {
    return unshare(CLONE_NEWNS | CLONE_NEWCGROUP) == 0 &&
           mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 &&
           mount("proc", "/proc", "proc", 0, NULL) == 0 && umount2(CGROUPS, MNT_DETACH) == 0 &&
           mount("cgroup2", CGROUPS, "cgroup2", 0, NULL) == 0 &&
           mount("tmpfs", "/run", "tmpfs", 0, "mode=755") == 0 && mkdir("/run/tmp", 0755) == 0 &&
           setenv("TMPDIR", "/run/tmp", 1) == 0 && mkdir("/run/systemd", 0755) == 0 &&
           mkdir("/run/systemd/system", 0755) == 0;
}

/* Only an empty cgroup can hand the memory controller down, if it has been given that. */
static bool leave_root(void) {
    if (mkdir(CGROUPS "/tests", 0755) < 0 || !write_in(CGROUPS "/tests", "cgroup.procs", "0"))
        return false;

    write_in(CGROUPS, "cgroup.subtree_control", "+memory");
    return true;
}

/* Returns only in the process that runs the tests. */
static void be_init(const char *cgroup) {
    if (write_in(cgroup, "cgroup.procs", "0") && furnish() && leave_root())
        obstacle[0] = '\0';
    else
        snprintf(obstacle, sizeof(obstacle), "cannot set up the namespaces: %m");

    pid_t tests = fork();
    if (tests != 0)
        _exit(tests < 0 ? EXIT_FAILURE : await_child(tests));
}

static bool may_unshare(void) {
    pid_t pid = fork();

    if (pid == 0)
        _exit(unshare(NAMESPACES) == 0 ? 0 : errno);
    errno = pid < 0 ? errno : await_child(pid);
    return errno == 0;
}

void isolation_enter(void) {
    char cgroup[PATH_MAX];
    int lifeline[2];

    if (!may_unshare() || pipe2(lifeline, O_CLOEXEC) < 0 || !make_outer_cgroup(cgroup)) {
        snprintf(obstacle, sizeof(obstacle), "cannot make namespaces and a cgroup: %m");
        return;
    }

    pid_t janitor = start_janitor(cgroup, lifeline);
    pid_t init = janitor < 0 || unshare(CLONE_NEWPID) < 0 ? -1 : fork();
    close(lifeline[0]);
    if (init == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        close(lifeline[1]);
        be_init(cgroup);
        return;
    }

    int status = init < 0 ? EXIT_FAILURE : await_child(init);
    close(lifeline[1]);
    await_child(janitor);
    _exit(status);
}

void skip_unless_isolated(const char *purpose) {
    if (obstacle[0] != '\0')
        test_skip("skipped: no place to %s: %s", purpose, obstacle);
}

const char *isolation_make_cgroup(const char *name) {
    char *path = test_format(CGROUPS "/%s", name);

    assert_string_equal(obstacle, "");
    assert_syscall(mkdir(path, 0755));
    test_defer(remove_cgroup, path);
    return path;
}

void isolation_enter_cgroup(const char *path) {
    assert_true(write_in(path, "cgroup.procs", "0"));
}
