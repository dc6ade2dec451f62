#include "chaos/sweep.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/macros.h"
#include "chaos/settings.h"
#include "support/tracer.h"

#define NO_POINT UINT64_MAX

struct tripwire *wire;

static enum fault fault;
static const char *only;
static uint64_t point;
static pid_t tracer;
static bool playing;

static void clear_up(void *unused) {
    if (playing && point != NO_POINT)
        fprintf(stderr, "That was step %" PRIu64 ", which %s%s\n", point,
                wire->state == TRIPWIRE_TRIPPED ? "struck at " : "was not reached", wire->place);
    sweep_disarm();
    munmap(wire, sizeof(*wire));
    playing = false;
}

const char *sweep_prepare(void **state) {
    const char *path = test_path("tripwire");
    struct rlimit files;

    fault = *(enum fault *)*state;
    only = "";
    if (fault != FAIL_ALLOCATION)
        skip_unless_tracing_works();

    /* The output of every child stays open until the end. */
    assert_syscall(getrlimit(RLIMIT_NOFILE, &files));
    assert_syscall(setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max}));

    test_write_file(path, &(struct tripwire){.fault = fault}, sizeof(*wire));
    int fd = assert_syscall(open(path, O_RDWR | O_CLOEXEC));
    wire = mmap(NULL, sizeof(*wire), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
    assert_ptr_not_equal(wire, MAP_FAILED);
    test_defer(clear_up, NULL);
    return path;
}

void sweep_arm(pid_t victim) {
    *wire = (struct tripwire){.fault = fault, .point = point, .victim = victim};
    snprintf(wire->only, sizeof(wire->only), "%s", only);
    wire->state = TRIPWIRE_ARMED;
    if (!fault_needs_tracer(fault))
        return;

    tracer = tracer_start(wire);
    wait_until(victim == 0 || wire->traced);
}

bool sweep_disarm(void) {
    tripwire_leave_armed(wire, TRIPWIRE_IDLE);
    if (tracer > 0)
        tracer_end(tracer, wire);
    tracer = 0;
    return wire->state == TRIPWIRE_TRIPPED;
}

static bool play(void (*scene)(void), uint64_t at) {
    point = at;
    playing = true;
    scene();
    playing = false;
    return wire->state == TRIPWIRE_TRIPPED;
}

void sweep(void (*scene)(void), uint64_t budget) {
    uint64_t first = setting("CHAOS_FROM", 0), n_struck = 0;

    if (TEST_HAS_ASAN)
        budget = max_u64(2, budget / 8);
    play(scene, NO_POINT);

    uint64_t n_steps = wire->steps - min_u64(first, wire->steps);
    uint64_t n_points = min_u64(n_steps, setting("CHAOS_POINTS", budget));
    uint64_t shift = setting("CHAOS_SEED", 1) * 7919 % max_u64(n_steps, 1);

    /* How often a process sleeps and wakes varies, so a late step may not be reached again. */
    for (uint64_t i = 0; i < n_points; i++)
        n_struck += play(scene, first + (i * n_steps + shift) / n_points);
    print_message("struck at %" PRIu64 " of %" PRIu64 " steps\n", n_struck, n_steps);
    assert_true(n_struck > 0);
}

void sweep_every(const char *call, void (*scene)(void)) {
    only = call;
    sweep(scene, UINT64_MAX);
}

void assert_explained(int error, const char *text) {
    if (error == -ETIMEDOUT || error == -EILSEQ || error == -EPROTO)
        test_fail("a fault must not lead to this: %s", text);
    if (text[0] == '\0' || (error != -ENOMEM && strcmp(text, strerrordesc_np(-error)) == 0))
        test_fail("error %d does not say what failed: \"%s\"", error, text);
}
