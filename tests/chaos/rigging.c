/* Stands in for the allocator, so that what libraries allocate for the program can fail too. */
#include "chaos/rigging.h"

#include <dlfcn.h>
#include <errno.h>
#include <execinfo.h>
#include <fcntl.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "chaos/settings.h"

#define FRAMES_SHOWN 12

/* The sanitizer allocates before it has set up what instrumented code needs. */
#define EARLY __attribute__((no_sanitize("address", "undefined", "thread")))

#if TEST_HAS_ASAN
#include <sanitizer/lsan_interface.h>
#define REAL(name) __asm__("__interceptor_" #name)
#else
#define REAL(name) __asm__("__libc_" #name)
#endif

void *real_malloc(size_t size) REAL(malloc);
void *real_calloc(size_t count, size_t size) REAL(calloc);
void *real_realloc(void *block, size_t size) REAL(realloc);
void *real_memalign(size_t alignment, size_t size) REAL(memalign);
void real_free(void *block) REAL(free);

static struct tripwire *wire;
static pid_t self;
static _Atomic long n_blocks;

struct tripwire *rigging_wire(void) {
    return wire && wire->victim == self ? wire : NULL;
}

long rigging_count_blocks(void) {
    return TEST_HAS_ASAN ? 0 : n_blocks;
}

/* The frames in this program, as addr2line takes them. */
static void note_place(void) {
    void *frames[FRAMES_SHOWN];
    int count = backtrace(frames, FRAMES_SHOWN);
    Dl_info program, found;

    dladdr(&self, &program);
    for (int i = 0; i < count; i++) {
        size_t used = strlen(wire->place);

        if (dladdr(frames[i], &found) && found.dli_fbase == program.dli_fbase)
            snprintf(wire->place + used, sizeof(wire->place) - used, " %#tx",
                     (char *)frames[i] - (char *)program.dli_fbase - 1);
    }
}

EARLY static bool is_refused(void) {
    if (!wire || !rigging_wire() || wire->fault != FAIL_ALLOCATION || !tripwire_step(wire))
        return false;

    note_place();
    errno = ENOMEM;
    return true;
}

EARLY static void *counted(void *block) {
    n_blocks += block != NULL;
    return block;
}

EARLY void *malloc(size_t size) {
    return is_refused() ? NULL : counted(real_malloc(size));
}

EARLY void *calloc(size_t nmemb, size_t size) {
    return is_refused() ? NULL : counted(real_calloc(nmemb, size));
}

EARLY void *aligned_alloc(size_t alignment, size_t size) {
    return is_refused() ? NULL : counted(real_memalign(alignment, size));
}

EARLY void *realloc(void *ptr, size_t size) {
    if (!ptr)
        return malloc(size);
    return is_refused() ? NULL : real_realloc(ptr, size);
}

EARLY void free(void *ptr) {
    n_blocks -= ptr != NULL;
    real_free(ptr);
}

/* Through our malloc(), the leak checker cannot tell that it is the loader that keeps memory. */
static void load_unwinder(void) {
#if TEST_HAS_ASAN
    __lsan_disable();
#endif
    backtrace(&(void *){NULL}, 1);
#if TEST_HAS_ASAN
    __lsan_enable();
#endif
}

/* glibc 2.36 crashes if it is refused memory while it first reads nsswitch.conf. */
static void load_name_services(void) {
    if (strcmp(program_invocation_short_name, "rigged-clusterd") == 0)
        getpwuid(geteuid());
}

/* The tracer lets go at the next system call. The leak checker will want to trace us itself. */
__attribute__((destructor)) static void unrig(void) {
    if (rigging_wire())
        tripwire_leave_armed(wire, TRIPWIRE_IDLE);
    getppid();
}

__attribute__((constructor)) static void rig(void) {
    const char *path = getenv(TRIPWIRE_VARIABLE);
    int fd = path ? open(path, O_RDWR | O_CLOEXEC) : -1;
    if (fd < 0)
        return;

    struct tripwire *mapped = mmap(NULL, sizeof(*wire), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (mapped == MAP_FAILED)
        abort();
    close(fd);
    unsetenv(TRIPWIRE_VARIABLE);
    if (mapped->fault == FAIL_ALLOCATION) {
        load_unwinder();
        load_name_services();
    }

    self = getpid();
    wire = mapped;
    if (wire->state == TRIPWIRE_ARMED &&
        atomic_compare_exchange_strong(&wire->victim, &(pid_t){0}, self))
        while (fault_needs_tracer(wire->fault) && !wire->traced)
            usleep(200);
}
