/*
 * What a call costs while both sides are busy, counted and never timed. One thread plays both
 * sides in turn, so neither ever sleeps, however the machine schedules it.
 */
#include <pthread.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "hub_fixture.h"

#define CALLS      20000
#define NOT_TRACED 77

static size_t allocations;
static size_t locks;
static size_t echoes;

#if !TEST_HAS_ASAN
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t nmemb, size_t size);
void *__libc_realloc(void *ptr, size_t size);

void *malloc(size_t size) {
    allocations++;
    return __libc_malloc(size);
}

void *calloc(size_t nmemb, size_t size) {
    allocations++;
    return __libc_calloc(nmemb, size);
}

void *realloc(void *ptr, size_t size) {
    allocations++;
    return __libc_realloc(ptr, size);
}

int pthread_mutex_lock(pthread_mutex_t *mutex) {
    locks++;
    while (pthread_mutex_trylock(mutex) != 0)
        continue;
    return 0;
}
#endif

struct pair {
    struct host *host;
    cluster_loop *guest;
};

static int echo(cluster_request *request, void *userdata) {
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);

    echoes++;
    return cluster_request_reply(request, arguments, size);
}

static void connect_pair(struct pair *pair) {
    pair->host = host_start(HUB_OPTIONS(.path = test_path("hub"), .max_guests = 1));
    pair->guest = cluster_peer_loop(guest_walk_in(pair->host));
    assert_ok(cluster_loop_add_method(pair->guest, GUEST_ECHO, echo, NULL));

    /* The hub looks for plain guests once more before it finds itself full. */
    wait_until(cluster_loop_wait(pair->host->loop, 20 * CLUSTER_MSEC) == -ETIMEDOUT);
    assert_int_equal(pair->host->connected, 1);
}

static void make_calls(struct pair *pair, const uint8_t *bytes, size_t count) {
    const size_t sizes[] = {24, 1000, 10000};

    for (size_t i = 0; i < count; i++) {
        size_t size = sizes[i % ARRAY_SIZE(sizes)];
        cluster_call *call;

        assert_ok(cluster_call_new(pair->host->latest, GUEST_ECHO, &call));
        assert_ok(cluster_call_send(call, bytes, size, 0));
        for (size_t before = echoes; echoes == before;)
            assert_ok(cluster_loop_wait(pair->guest, TEST_TIMEOUT_NS));
        assert_ok(cluster_call_wait(call, TEST_TIMEOUT_NS));
        assert_result(call, bytes, size);
        cluster_call_free(call);
    }
}

static void a_busy_call_neither_allocates_nor_locks(void **state) {
#if TEST_HAS_ASAN
    test_skip("the sanitizer has its own allocator");
#endif
    uint8_t *bytes = pattern_new(10000, 0);
    struct pair pair = {0};

    connect_pair(&pair);
    make_calls(&pair, bytes, 10);
    assert_true(allocations > 0 && locks > 0);

    allocations = locks = 0;
    make_calls(&pair, bytes, CALLS);
    assert_int_equal(allocations + locks, 0);
}

static int call_under_trace(void *unused) {
    uint8_t *bytes = pattern_new(10000, 0);
    struct pair pair = {0};

    connect_pair(&pair);
    make_calls(&pair, bytes, 10);
    if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) < 0)
        return NOT_TRACED;

    raise(SIGSTOP);
    make_calls(&pair, bytes, CALLS);
    _exit(0);
}

/* Counts the system calls of a child that has stopped itself, until it is about to exit. */
static size_t count_system_calls(pid_t pid) {
    size_t count = 0;
    siginfo_t event;

    assert_syscall(waitid(P_PID, (id_t)pid, &event, WEXITED | WSTOPPED | WNOWAIT));
    if (event.si_code != CLD_TRAPPED)
        return 0;

    assert_syscall(ptrace(PTRACE_SETOPTIONS, pid, NULL, PTRACE_O_TRACESYSGOOD));
    for (struct __ptrace_syscall_info call = {0}; call.entry.nr != SYS_exit_group;) {
        assert_syscall(ptrace(PTRACE_SYSCALL, pid, NULL, NULL));
        assert_syscall(waitid(P_PID, (id_t)pid, &event, WSTOPPED));
        assert_syscall(ptrace(PTRACE_GET_SYSCALL_INFO, pid, sizeof(call), &call));

        /* Reading the clock is a system call on machines with no usable cycle counter. */
        count += call.op == PTRACE_SYSCALL_INFO_ENTRY && call.entry.nr != SYS_clock_gettime;
    }
    assert_syscall(ptrace(PTRACE_DETACH, pid, NULL, NULL));
    return count;
}

/* What remains is each loop's look at its descriptors, once per tick of the kernel's clock. */
static void a_busy_call_makes_no_system_call(void **state) {
    test_folder();
    struct child *child = child_fork(call_under_trace, NULL);
    size_t count = count_system_calls(child_pid(child));
    struct outcome outcome = child_wait(child);

    if (outcome.status == NOT_TRACED)
        test_skip("this machine does not allow ptrace");
    assert_status(outcome, 0);
    assert_in_range(count, 1, CALLS / 10);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_busy_call_neither_allocates_nor_locks),
        TEST(a_busy_call_makes_no_system_call),
    };

    return RUN_TESTS(tests);
}
