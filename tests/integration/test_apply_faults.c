/* apply while it is killed, out of room, raced or overtaken. A tracer stops the real program. */
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "integration/state_fixture.h"
#include "state/store.h"

#define SYSCALL_STOP (SIGTRAP | 0x80)

/* What a system call does to a filesystem. */
enum step {
    STEP_NONE,
    STEP_MAKE = 'm',
    STEP_WRITE = 'w',
    STEP_SYNC = 's',
    STEP_RENAME = 'r',
    STEP_UNLINK = 'u',
};

static enum step classify(const struct __ptrace_syscall_info *info) {
    switch (info->entry.nr) {
    case SYS_openat:
        return info->entry.args[2] & O_CREAT ? STEP_MAKE : STEP_NONE;
#ifdef SYS_mkdir
    case SYS_mkdir:
#endif
    case SYS_mkdirat:
        return STEP_MAKE;
    case SYS_write:
        return info->entry.args[0] > STDERR_FILENO ? STEP_WRITE : STEP_NONE;
    case SYS_fsync:
    case SYS_syncfs:
        return STEP_SYNC;
#ifdef SYS_renameat
    case SYS_renameat:
#endif
    case SYS_renameat2:
        return STEP_RENAME;
    case SYS_unlinkat:
        return STEP_UNLINK;
    default:
        return STEP_NONE;
    }
}

static pid_t tracee;
static int exit_status;

static void kill_tracee(void *unused) {
    if (tracee > 0) {
        kill(tracee, SIGKILL);
        waitpid(tracee, NULL, 0);
    }
    tracee = 0;
}

static void trace_apply(void) {
    char *const *argv = ARGV(test_program("clusterctl"), "apply", STATE_DIR, DEPLOY);
    const char *log = test_path("apply.log");

    test_defer(kill_tracee, NULL);
    tracee = assert_syscall(fork());
    if (tracee == 0) {
        int output = open(log, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

        /* The leak checker would want to trace it too. */
        setenv("LSAN_OPTIONS", "detect_leaks=0", 1);
        if (output >= 0 && dup2(output, STDOUT_FILENO) >= 0 && dup2(output, STDERR_FILENO) >= 0 &&
            ptrace(PTRACE_TRACEME, 0, 0, 0) == 0)
            execv(argv[0], argv);
        _exit(127);
    }

    assert_syscall(waitpid(tracee, &exit_status, 0));
    if (!WIFSTOPPED(exit_status)) {
        tracee = 0;
        test_skip("skipped: ptrace is not allowed here");
    }
    assert_syscall(ptrace(PTRACE_SETOPTIONS, tracee, 0, PTRACE_O_TRACESYSGOOD | PTRACE_O_EXITKILL));
}

/* Lets it run until it is about to take a step, which it returns; or to its end. */
static enum step next_step(void) {
    for (;;) {
        struct __ptrace_syscall_info info = {0};

        assert_syscall(ptrace(PTRACE_SYSCALL, tracee, 0, 0));
        assert_syscall(waitpid(tracee, &exit_status, 0));
        if (!WIFSTOPPED(exit_status)) {
            tracee = 0;
            return STEP_NONE;
        }

        assert_int_equal(WSTOPSIG(exit_status), SYSCALL_STOP);
        assert_syscall(ptrace(PTRACE_GET_SYSCALL_INFO, tracee, sizeof(info), &info));
        if (info.op == PTRACE_SYSCALL_INFO_ENTRY && classify(&info) != STEP_NONE)
            return classify(&info);
    }
}

/* Returns false if it ended before that step. */
static bool kill_apply_before(int step) {
    trace_apply();
    for (int i = 0; i <= step; i++) {
        if (next_step() == STEP_NONE) {
            assert_int_equal(exit_status, 0);
            return false;
        }
    }
    kill_tracee(NULL);
    return true;
}

static void deploy_version(int version) {
    deploy_script("job", test_format("version %d", version));
    deploy("a.yaml", "name: a\nserial: %d\nmembers: {w: {exec: [./job]}}", version);
}

static void assert_tidy(size_t n_revisions) {
    assert_int_equal(count_paths("state/*"), 4);
    assert_int_equal(count_paths("state/catalog/*"), 3 * n_revisions);
    assert_int_equal(count_paths("state/catalog/*/*"), 3 * n_revisions);
}

static void recover(void) {
    CLEANUP(store_deinit) struct store store = {0};

    assert_ok(store_init(&store, STATE));
    assert_ok(store_lock(&store, false));
    assert_ok(store_recover(&store, false));
    assert_ok(store_check_settled(&store));
}

/* The history is full, so this apply also has garbage to collect. */
static void killed_before_any_step_apply_leaves_the_old_revision_or_the_new(void **state) {
    const int old = STATE_HISTORY_MAX + 1;
    int n_old = 0, n_new = 0;

    state_prepare();
    for (int version = 1; version <= old; version++) {
        deploy_version(version);
        apply();
    }
    deploy_version(old + 1);
    assert_syscall(rename(STATE, test_path("before")));

    for (int step = 0;; step++) {
        assert_status(test_run(ARGV("cp", "-al", test_path("before"), STATE)), 0);
        if (!kill_apply_before(step))
            break;

        long long revision = assert_state_is_whole();
        assert_in_range(revision, n_new > 0 ? old + 1 : old, old + 1);
        *(revision == old ? &n_old : &n_new) += 1;

        recover();
        assert_int_equal(assert_state_is_whole(), revision);
        assert_tidy(STATE_HISTORY_MAX + 1);
        remove_tree(STATE);
    }
    assert_true(n_old > 20);
    assert_true(n_new > 5);
}

static void killed_while_making_the_state_apply_needs_only_to_be_run_again(void **state) {
    state_prepare();
    deploy_version(1);
    for (int step = 0; kill_apply_before(step) && !test_exists(test_path("state/catalog"));
         step++) {
        apply();
        assert_int_equal(assert_state_is_whole(), 1);
        assert_tidy(1);
        remove_tree(STATE);
    }
    assert_int_equal(assert_state_is_whole(), 0);
}

static void every_rename_has_a_sync_before_and_after_it(void **state) {
    char steps[256] = "";
    size_t n_renames = 0;

    state_prepare();
    deploy_version(1);
    ctl_json("init", STATE_DIR);
    trace_apply();
    for (size_t i = 0; i + 1 < sizeof(steps) && (steps[i] = (char)next_step());)
        i++;

    for (const char *at = steps; (at = strchr(at, STEP_RENAME)); at++, n_renames++) {
        const char *before = at - 1;

        while (before > steps && *before == STEP_UNLINK)
            before--;
        assert_int_equal(*before, STEP_SYNC);
        assert_int_equal(at[1], STEP_SYNC);
    }
    assert_int_equal(n_renames, 6);
}

static void stop_apply_half_way(void) {
    trace_apply();
    while (!test_exists(test_path("state/recovery.json")))
        assert_int_not_equal(next_step(), STEP_NONE);
}

static int finish_apply(void) {
    while (next_step() != STEP_NONE)
        continue;
    return WEXITSTATUS(exit_status);
}

static void a_state_that_is_replaced_behind_the_lock_is_not_overwritten(void **state) {
    state_prepare();
    deploy_version(1);
    apply();
    deploy_version(2);
    stop_apply_half_way();

    const char *path = test_path("state/state.json");
    const char *theirs = test_format("%s\n", test_read_file(path, NULL));
    test_write_text(path, theirs);
    assert_int_equal(finish_apply(), 1);
    assert_contains(test_read_file(test_path("apply.log"), NULL), "state_changed");
    assert_string_equal(test_read_file(path, NULL), theirs);
    assert_tidy(1);
}

static void a_second_apply_waits_for_the_first_and_builds_on_it(void **state) {
    state_prepare();
    ctl_json("init", STATE_DIR);
    deploy_version(1);
    copy_tree(DEPLOY, test_path("first"));
    deploy_version(2);
    stop_apply_half_way();

    struct child *second =
        child_start(ARGV(test_program("clusterctl"), "apply", STATE_DIR, test_path("first")));
    child_wait_line(second, "waiting for whoever holds");
    assert_int_equal(finish_apply(), 0);
    assert_contains(assert_status(child_wait(second), 1).err, "serial 2 was already applied");
    assert_int_equal(assert_state_is_whole(), 1);
}

static void a_daemon_starts_during_an_apply_and_then_gets_its_revision(void **state) {
    state_prepare();
    deploy_version(1);
    apply();
    deploy_version(2);
    stop_apply_half_way();

    ctl_json("init", STATE_DIR);
    state_daemon_start();
    daemon_await_output("version 1", 1);
    assert_int_equal(finish_apply(), 0);
    daemon_await_output("version 2", 1);
}

static void a_killed_apply_stops_a_boot_until_it_is_settled(void **state) {
    state_prepare();
    deploy_version(1);
    apply();

    for (char *const *remedy = ARGV("refresh", "init"); *remedy; remedy++) {
        deploy_version(2);
        stop_apply_half_way();
        kill_tracee(NULL);

        const char *refusal = state_daemon_refuses();
        assert_contains(refusal, "recovery_pending: ");
        assert_contains(refusal, "clusterctl refresh");
        assert_contains(assert_status(ctl(*remedy, STATE_DIR), 0).err, "discarded a change");
        state_daemon_start();
        assert_int_equal(number_at(ctl_json("status", "a"), "serial"), 1);
        assert_status(daemon_stop(SIGTERM), 0);
    }
}

static void unmount(void *path) {
    umount2(path, MNT_DETACH);
}

static void out_of_room_at_any_point_apply_leaves_the_old_revision(void **state) {
    const size_t page = (size_t)getpagesize();
    const char *ballast = test_path("state/.ballast");
    off_t size = 0;
    int n_failures = 0;

    skip_unless_root("mount a small filesystem");
    state_prepare();
    assert_syscall(mkdir(STATE, 0700));
    if (unshare(CLONE_NEWNS) < 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) < 0 ||
        mount("tmpfs", STATE, "tmpfs", 0, "nr_blocks=32") < 0)
        test_skip("skipped: cannot mount a tmpfs: %m");
    test_defer(unmount, STATE);

    deploy_version(1);
    apply();
    deploy_version(2);

    int fd = assert_syscall(open(ballast, O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
    while (write(fd, test_alloc(page), page) > 0)
        size += (off_t)page;
    close(fd);

    for (struct outcome outcome; (outcome = ctl("apply", STATE_DIR, DEPLOY)).status; n_failures++) {
        assert_contains(assert_status(outcome, 1).err, "No space left on device; make room");
        assert_int_equal(assert_state_is_whole(), 1);
        assert_tidy(1);
        size -= (off_t)page;
        assert_syscall(truncate(ballast, size));
    }
    assert_true(n_failures >= 5);
    assert_int_equal(assert_state_is_whole(), 2);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(killed_before_any_step_apply_leaves_the_old_revision_or_the_new),
        TEST(killed_while_making_the_state_apply_needs_only_to_be_run_again),
        TEST(every_rename_has_a_sync_before_and_after_it),
        TEST(a_state_that_is_replaced_behind_the_lock_is_not_overwritten),
        TEST(a_second_apply_waits_for_the_first_and_builds_on_it),
        TEST(a_daemon_starts_during_an_apply_and_then_gets_its_revision),
        TEST(a_killed_apply_stops_a_boot_until_it_is_settled),
        TEST(out_of_room_at_any_point_apply_leaves_the_old_revision),
    };

    return RUN_TESTS(tests);
}
