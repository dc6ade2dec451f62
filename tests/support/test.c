/* The life of one test: what it owns, how it fails, and how long it waits. */
#include "support/test.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"

struct deferred {
    struct deferred *next;
    void (*function)(void *);
    void *argument;
};

static struct deferred *deferred;

void test_prepare(void) {
    const char *filter = getenv("CLUSTER_TEST_FILTER");

    /* Keeps the report in order with stderr, and out of the buffers of forked children. */
    setvbuf(stdout, NULL, _IOLBF, 0);
    if (filter)
        cmocka_set_test_filter(filter);

    /* meson points it at this build, whose library a program of the plain build cannot load. */
    unsetenv("LD_LIBRARY_PATH");
}

void test_defer(void (*function)(void *), void *argument) {
    struct deferred *entry = malloc(sizeof(*entry));

    if (!entry)
        test_fail("out of memory");
    *entry = (struct deferred){deferred, function, argument};
    deferred = entry;
}

int test_teardown(void **state) {
    while (deferred) {
        struct deferred entry = *deferred;

        free(deferred);
        deferred = entry.next;
        entry.function(entry.argument);
    }
    return 0;
}

void *test_alloc(size_t size) {
    void *memory = calloc(1, size > 0 ? size : 1);

    if (!memory)
        test_fail("out of memory");
    test_defer(free, memory);
    return memory;
}

char *test_format(const char *format, ...) {
    va_list arguments;
    char *text;

    va_start(arguments, format);
    int size = vasprintf(&text, format, arguments);
    va_end(arguments);

    if (size < 0)
        test_fail("out of memory");
    test_defer(free, text);
    return text;
}

/* cmocka's own printing cuts a message off after a kilobyte, too soon for a child's output. */
static __attribute__((format(printf, 3, 0))) void report(const char *file, int line,
                                                         const char *format, va_list arguments) {
    char text[65536];

    vsnprintf(text, sizeof(text), format, arguments);
    fprintf(stderr, "%s:%d: %s\n", file, line, text);
}

void test_fail_at(const char *file, int line, const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    report(file, line, format, arguments);
    va_end(arguments);
    _fail(file, line);
    abort();
}

void test_skip_at(const char *file, int line, const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    report(file, line, format, arguments);
    va_end(arguments);
    _skip(file, line);
    abort();
}

void test_check_error(const char *file, int line, const char *expression, long actual,
                      int expected) {
    if (actual != expected)
        test_fail_at(file, line, "%s gave %ld (%s), not -%s", expression, actual,
                     actual < 0 ? cluster_strerror((int)actual) : "success",
                     strerrorname_np(-expected));
}

void test_check_contains(const char *file, int line, const char *text, const char *part) {
    if (!text || !strstr(text, part))
        test_fail_at(file, line, "\"%s\" is missing from:\n%s", part, text ? text : "(NULL)");
}

uint64_t test_deadline(void) {
    return clock_deadline(TEST_TIMEOUT_NS);
}

bool test_has_passed(uint64_t deadline_ns) {
    return clock_now_ns() >= deadline_ns;
}

bool test_pause(uint64_t deadline_ns) {
    struct timespec rest = clock_timespec(CLUSTER_MSEC);

    if (test_has_passed(deadline_ns))
        return false;
    nanosleep(&rest, NULL);
    return true;
}
