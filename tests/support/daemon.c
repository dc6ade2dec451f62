#include "support/daemon.h"

#include <errno.h>
#include <glob.h>
#include <grp.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define ARGUMENTS_MAX 32

bool daemon_no_io_uring;

static struct child *running;

struct launch {
    struct daemon_options options;
    char *const *argv;
};

void skip_unless_root(const char *purpose) {
    if (geteuid() != 0)
        test_skip("skipped: it takes root to %s", purpose);
}

void become_user(uid_t uid) {
    pid_t parent = getppid();

    assert_syscall(setgroups(0, NULL));
    assert_syscall(setresgid(uid, uid, uid));
    assert_syscall(setresuid(uid, uid, uid));

    /* Changing user has cleared both. */
    assert_syscall(prctl(PR_SET_DUMPABLE, 1));
    assert_syscall(prctl(PR_SET_PDEATHSIG, SIGKILL));
    assert_int_equal(getppid(), parent);
}

static void refuse_io_uring(void) {
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_setup, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof(filter) / sizeof(filter[0]), filter};

    assert_syscall(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    assert_syscall(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program));
}

static int execute(void *argument) {
    const struct launch *launch = argument;
    const struct daemon_options *options = &launch->options;

    if (options->prepare)
        options->prepare();
    if (options->files)
        assert_syscall(setrlimit(RLIMIT_NOFILE, &(struct rlimit){options->files, options->files}));
    if (options->uid)
        become_user(options->uid);
    if (options->no_io_uring)
        refuse_io_uring();

    unsetenv("CMOCKA_TEST_ABORT");
    return assert_syscall(execvp(launch->argv[0], launch->argv));
}

struct child *child_start_as(uid_t uid, char *const argv[]) {
    assert_syscall(chmod(test_folder(), 0755));
    return child_fork(execute, &(struct launch){.options.uid = uid, .argv = argv});
}

char *shared_program(const char *name) {
    char *path = test_path(test_format("bin/%s", name));
    size_t size;

    if (!test_exists(path)) {
        const char *program = test_read_file(test_program(name), &size);

        test_write_file(path, program, size);
        assert_syscall(chmod(path, 0755));
        assert_syscall(chmod(test_path("bin"), 0755));
        assert_syscall(chmod(test_folder(), 0755));
    }
    return path;
}

char *ctl_routinely(char *const arguments[]) {
    char *argv[ARGUMENTS_MAX] = {test_routine_program("clusterctl")};

    for (size_t i = 0; arguments[i]; i++)
        argv[i + 1] = arguments[i];
    return assert_status(test_run(argv), 0).out;
}

static void ensure_key(void) {
    if (test_exists(test_path("trust/test.key")))
        return;

    assert_syscall(mkdir(test_path("trust"), 0755));
    ctl_routinely(ARGV("keygen", test_path("trust/test")));
    assert_syscall(chmod(test_path("trust"), 0755));
    assert_syscall(chmod(test_path("trust/test.pub"), 0644));
}

void manifest_sign(const char *path) {
    ensure_key();
    ctl_routinely(ARGV("sign", "--key", test_path("trust/test.key"), path));
    assert_syscall(chmod(path, 0644));
    assert_syscall(chmod(test_format("%s.minisig", path), 0644));
}

char *manifest_write(const char *format, ...) {
    static unsigned count;
    char *path = test_path(test_format("manifest-%u.yaml", ++count));
    va_list arguments;
    char *body;

    va_start(arguments, format);
    int size = vasprintf(&body, format, arguments);
    va_end(arguments);
    assert_true(size >= 0);
    test_defer(free, body);

    test_write_text(path, test_format("version: 1\n%s\n", body));
    manifest_sign(path);
    return path;
}

struct child *daemon_launch(const struct daemon_options *options) {
    const char *argv[ARGUMENTS_MAX] = {NULL, "--trust-dir", test_path("trust")};
    struct launch launch = {.argv = (char *const *)argv};

    if (options)
        launch.options = *options;
    launch.options.no_io_uring |= daemon_no_io_uring;

    uid_t uid = launch.options.uid;
    const char *runtime_dir = launch.options.runtime_dir ?: test_path("run");

    ensure_key();
    argv[0] = launch.options.program ?: (uid ? shared_program : test_program)("clusterd");
    for (size_t i = 0; launch.options.arguments && launch.options.arguments[i]; i++) {
        assert_true(3 + i + 1 < ARGUMENTS_MAX);
        argv[3 + i] = launch.options.arguments[i];
    }
    if (uid && !test_exists(runtime_dir)) {
        assert_syscall(mkdir(runtime_dir, 0755));
        assert_syscall(chown(runtime_dir, uid, uid));
    }

    /* It stays set: left unset, a stray command of the next test would find the machine's. */
    assert_syscall(setenv("CLUSTER_RUNTIME_DIR", runtime_dir, 1));
    return child_fork(execute, &launch);
}

static void stop_at_teardown(void *child) {
    if (running == child)
        assert_status(daemon_stop(SIGTERM), 0);
}

struct child *daemon_start(const struct daemon_options *options) {
    struct child *child = daemon_launch(options);

    assert_null(running);
    wait_until(strstr(child_stderr(child), "clusterd: ready") || child_has_exited(child));
    if (child_has_exited(child))
        test_fail("clusterd did not start:\n%s", child_stderr(child));

    running = child;
    test_defer(stop_at_teardown, child);
    return child;
}

static void kill_orphan(void *argument) {
    int *pidfd = argument;

    pidfd_send_signal(*pidfd, SIGKILL, NULL, 0);
    close(*pidfd);
}

static void adopt_members(void) {
    json_t *clusters = ctl_json("list");

    for (size_t i = 0; i < json_array_size(clusters); i++) {
        json_t *status = ctl_json("status", text_at(json_array_get(clusters, i), "name"));
        json_t *members = field(status, "members");

        for (size_t j = 0; j < json_array_size(members); j++) {
            pid_t pid = (pid_t)number_at(json_array_get(members, j), "pid");
            int *pidfd = test_alloc(sizeof(int));

            *pidfd = pid > 0 && pid != getpid() ? pidfd_open(pid, 0) : -1;
            if (*pidfd >= 0)
                test_defer(kill_orphan, pidfd);
        }
    }
}

struct outcome daemon_stop(int signal) {
    struct child *child = running;

    if (signal == SIGKILL)
        adopt_members();
    running = NULL;
    if (!child_has_exited(child)) {
        kill(child_pid(child), SIGCONT);
        child_signal(child, signal);
    }
    return child_wait(child);
}

pid_t daemon_pid(void) {
    return child_pid(running);
}

static size_t count_in(const char *text, const char *part) {
    size_t count = 0;

    for (; (text = strstr(text, part)); text++)
        count++;
    return count;
}

char *daemon_output(void) {
    char *text = running ? child_stderr(running) : "";
    glob_t files;

    if (glob(test_format("%s/history/output/*", getenv("CLUSTER_RUNTIME_DIR")), 0, NULL, &files))
        return text;
    /* The daemon removes the file of a role that has left the manifest. */
    for (size_t i = 0; i < files.gl_pathc; i++)
        text = test_format("%s%s", text, test_read_file_if_any(files.gl_pathv[i], NULL) ?: "");
    globfree(&files);
    return text;
}

void daemon_await_output(const char *part, size_t times) {
    uint64_t deadline = test_deadline();

    while (count_in(daemon_output(), part) < times)
        if (!test_pause(deadline))
            test_fail("\"%s\" was not written %zu times:\n%s", part, times, daemon_output());
}
