/*
 * Linked into every program of a sanitizer build, so that its reports land in one folder where
 * the test run finds them. Variables would not do: clusterd gives members an environment of their
 * own, and nobody need look at a child's stderr or exit status.
 */
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef REPORT_FOLDER
#define REPORT_FOLDER "."
#endif

/* Fatal signals keep their usual effect, because tests crash members on purpose. */
#define COMMON                                                              \
    "log_path='" REPORT_FOLDER "/report':log_exe_name=1:allow_addr2line=1:" \
    "handle_segv=0:handle_sigbus=0:handle_sigfpe=0:"

const char *__asan_default_options(void);
const char *__ubsan_default_options(void);
const char *__tsan_default_options(void);

const char *__asan_default_options(void) {
    return COMMON "detect_leaks=1";
}

const char *__ubsan_default_options(void) {
    return COMMON "halt_on_error=1:print_stacktrace=1";
}

const char *__tsan_default_options(void) {
    return COMMON "halt_on_error=1:second_deadlock_stack=1";
}

/*
 * The leak check reads the sanitizer's own ten megabytes of zeros. Mapping them in one call, and
 * not by two thousand page faults, saves a quarter of each short-lived process.
 */
__attribute__((destructor)) static void map_zeros(void) {
    extern char edata, end;
    char *first = &edata - (uintptr_t)&edata % (uintptr_t)getpagesize();

    madvise(first, (size_t)(&end - first), MADV_POPULATE_READ);
}
