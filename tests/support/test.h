/*
 * What every test includes: cmocka, and helpers that fail the test rather than return errors.
 *
 * A test listed with TEST() owns whatever these helpers hand out: its strings are freed, its
 * children ended and its folder removed afterwards, also when an assertion cut it short. The
 * helpers are for the test's main thread.
 */
#pragma once

/* cmocka.h needs these first. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdbool.h>
#include <sys/types.h>

#include <cluster/common.h>

#include "support/sanitizer.h"

/* Only a failing test waits this long, so it can be generous. */
#define TEST_TIMEOUT_NS (20 * CLUSTER_SEC)

#define TEST(function) cmocka_unit_test_teardown(function, test_teardown)

/* The body of main(). $CLUSTER_TEST_FILTER, a pattern with * and ?, picks among the tests. */
#define RUN_TESTS(tests) (test_prepare(), cmocka_run_group_tests_name(__FILE__, tests, NULL, NULL))

void test_prepare(void);

/* A fixture with a teardown of its own calls this from there. */
int test_teardown(void **state);

/* Runs `function` at teardown, latest first. Its argument must outlive the test's stack. */
void test_defer(void (*function)(void *), void *argument);

/* Zeroed memory and formatted text that last until teardown. */
void *test_alloc(size_t size);
char *test_format(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Assertions */

#define test_fail(...) test_fail_at(__FILE__, __LINE__, __VA_ARGS__)
#define test_skip(...) test_skip_at(__FILE__, __LINE__, __VA_ARGS__)

/* Yields the result if it is 0 or more, and otherwise fails with cluster_strerror(). */
#define assert_ok(expression)                                      \
    ({                                                             \
        __auto_type result_ = (expression);                        \
        if (result_ < 0)                                           \
            test_fail("%s gave %d: %s", #expression, (int)result_, \
                      cluster_strerror((int)result_));             \
        result_;                                                   \
    })

/* The same for a system call, which leaves its error in errno. */
#define assert_syscall(expression)                   \
    ({                                               \
        __auto_type outcome_ = (expression);         \
        if (outcome_ < 0)                            \
            test_fail("%s failed: %m", #expression); \
        outcome_;                                    \
    })

/* `expected` is a negative errno value. */
#define assert_error(expression, expected) \
    test_check_error(__FILE__, __LINE__, #expression, (expression), (expected))

#define assert_contains(text, part) test_check_contains(__FILE__, __LINE__, (text), (part))

/* Evaluates `condition` again and again until it holds, or fails after TEST_TIMEOUT_NS. */
#define wait_until(condition)                                    \
    do {                                                         \
        uint64_t deadline_ = test_deadline();                    \
        while (!(condition))                                     \
            if (!test_pause(deadline_))                          \
                test_fail("gave up waiting for %s", #condition); \
    } while (0)

_Noreturn void test_fail_at(const char *file, int line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
_Noreturn void test_skip_at(const char *file, int line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
void test_check_error(const char *file, int line, const char *expression, long actual,
                      int expected);
void test_check_contains(const char *file, int line, const char *text, const char *part);

/* TEST_TIMEOUT_NS from now. */
uint64_t test_deadline(void);
bool test_has_passed(uint64_t deadline_ns);

/* Rests for a millisecond. False, at once, if the deadline has passed. */
bool test_pause(uint64_t deadline_ns);

/* Files */

/* The test's own empty folder, made on first use, and a path inside it. */
const char *test_folder(void);
char *test_path(const char *name);

/* These replace the file, and make the folders above it. */
void test_write_file(const char *path, const void *data, size_t size);
void test_write_text(const char *path, const char *text);

/* The contents, with a NUL after them. ret_size may be NULL. */
char *test_read_file(const char *path, size_t *ret_size);
char *test_read_file_if_any(const char *path, size_t *ret_size); /* NULL if it is not there */

bool test_exists(const char *path);

/* The absolute path of a program that this build made, such as "clusterd". */
char *test_program(const char *name);

/*
 * The same from the build in $CLUSTER_TEST_PLAIN, if that is set: starting a sanitized program
 * takes ten times as long. echo-plugin, which tests start by the hundred, always comes from here.
 */
char *test_routine_program(const char *name);

/* A path inside the source tree. */
char *test_source_path(const char *name);

/* A path inside $CLUSTER_TEST_DATA. Skips the test where that is not set. */
char *test_data_path(const char *name);

/* Processes */

/* Ends with NULL, as an argument vector must: child_start(ARGV("sleep", "60")). */
#define ARGV(...) ((char *const *)(const char *const[]){__VA_ARGS__, NULL})

struct child;

struct outcome {
    int status; /* the exit code, or 128 plus the signal that ended it */
    char *out;
    char *err;
};

/*
 * Starts a program, looked up in PATH, with no input and its output captured. It has a process
 * group of its own; if it still runs at teardown, the group gets SIGTERM and then SIGKILL.
 */
struct child *child_start(char *const argv[]);

/* The same for a function, whose result is the exit code. A failed assertion aborts the child. */
struct child *child_fork(int (*function)(void *), void *argument);

pid_t child_pid(const struct child *child);
void child_signal(struct child *child, int signal);
bool child_has_exited(struct child *child);

/* All that it has written so far. */
char *child_stdout(const struct child *child);
char *child_stderr(const struct child *child);

/*
 * Waits for a whole line that contains `part`, on stdout or stderr, and returns it without its
 * newline. The next wait on that output starts after this line.
 */
char *child_wait_line(struct child *child, const char *part);

/* Waits for its end and reaps it. */
struct outcome child_wait(struct child *child);

/* Starts a program and waits for it. */
struct outcome test_run(char *const argv[]);

/* Yields the outcome if it has that status, and otherwise fails showing the output. */
#define assert_status(outcome, expected) \
    test_check_status(__FILE__, __LINE__, (outcome), (expected))

struct outcome test_check_status(const char *file, int line, struct outcome outcome, int expected);

/* Open descriptors, and mappings whose line in /proc/PID/maps contains `part`. 0 is ourselves. */
size_t test_count_descriptors(pid_t pid);
size_t test_count_mappings(pid_t pid, const char *part);

/* How often its threads have gone to sleep; -1 unless all of them are asleep now. */
long test_count_sleeps(pid_t pid);
