/* Every other test trusts these helpers, so they must be able to fail, and must clean up. */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "support/test.h"

static void run_captures_both_outputs_and_the_status(void **state) {
    struct outcome outcome = test_run(ARGV("sh", "-c", "echo out; echo err >&2; exit 3"));

    assert_int_equal(outcome.status, 3);
    assert_string_equal(outcome.out, "out\n");
    assert_string_equal(outcome.err, "err\n");
}

static void lines_are_awaited_in_order(void **state) {
    struct child *child =
        child_start(ARGV("sh", "-c", "echo n=1; echo x; echo n=2; exec sleep 60"));

    assert_string_equal(child_wait_line(child, "n="), "n=1");
    assert_string_equal(child_wait_line(child, "n="), "n=2");
    assert_false(child_has_exited(child));
    child_signal(child, SIGKILL);
    assert_status(child_wait(child), 128 + SIGKILL);
}

static int fail_an_assertion(void *unused) {
    return assert_ok(-ENOENT);
}

static void a_failed_assertion_ends_a_forked_child(void **state) {
    struct outcome outcome = child_wait(child_fork(fail_an_assertion, NULL));

    assert_status(outcome, 128 + SIGABRT);
    assert_contains(outcome.err, "No such file");
}

static void teardown_leaves_nothing_behind(void **state) {
    size_t descriptors = test_count_descriptors(0);
    char folder[4096];

    test_write_text(test_path("a/b/c"), "text");
    assert_string_equal(test_read_file(test_path("a/b/c"), NULL), "text");
    snprintf(folder, sizeof(folder), "%s", test_folder());
    pid_t pid = child_pid(child_start(ARGV("sleep", "60")));
    assert_true(test_count_descriptors(0) > descriptors);

    test_teardown(state);
    assert_false(test_exists(folder));
    assert_int_equal(kill(pid, 0), -1);
    assert_int_equal(test_count_descriptors(0), descriptors);
}

static void mappings_are_counted_by_name(void **state) {
    int fd = assert_syscall(memfd_create("counted", MFD_CLOEXEC));
    void *mapping = mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0);

    close(fd);
    assert_int_equal(test_count_mappings(0, "memfd:counted"), 1);
    assert_syscall(munmap(mapping, 1));
    assert_int_equal(test_count_mappings(0, "memfd:counted"), 0);
}

static void built_programs_are_found_by_name(void **state) {
    assert_syscall(access(test_program("unit-support"), X_OK));
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(run_captures_both_outputs_and_the_status),
        TEST(lines_are_awaited_in_order),
        TEST(a_failed_assertion_ends_a_forked_child),
        TEST(teardown_leaves_nothing_behind),
        TEST(mappings_are_counted_by_name),
        TEST(built_programs_are_found_by_name),
    };

    return RUN_TESTS(tests);
}
