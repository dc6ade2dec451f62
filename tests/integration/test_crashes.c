/* Crash records: the kind of each real crash, and a site that addr2line can name. */
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "machine.h"

/* Root on a kernel with BTF has no excuse but the build, so a program that won't load fails here.
 */
static void start_with_bpf(void) {
    skip_unless_root("load a BPF program");
    if (!test_exists("/sys/kernel/btf/vmlinux"))
        test_skip("skipped: the kernel has no BTF");

    daemon_start(NULL);
    const char *obstacle = json_string_value(field(feature("bpf"), "reason"));
    if (obstacle && !strstr(obstacle, "built without") && !strstr(obstacle, "CAP_BPF"))
        test_fail("%s", obstacle);
    skip_without("bpf");
}

static json_t *crash_of(const char *program, const char *arguments) {
    cluster_create("name: m\nmembers: {a: {exec: [%s, %s], " ONCE "}}", program, arguments);
    return await_crash("m", 1);
}

static void assert_site(const json_t *crash, const char *program, const char *function) {
    assert_string_equal(text_at(crash, "fault_object"), program);

    char *offset = test_format("0x%llx", number_at(crash, "fault_offset"));
    char *place = assert_status(test_run(ARGV("addr2line", "-f", "-e", program, offset)), 0).out;
    assert_contains(place, function);
    assert_contains(place, "culprit.c:");
}

static void assert_fault(const char *name, const char *deed, const char *kind,
                         const char *function) {
    start_with_bpf();
    json_t *crash = crash_of(test_program(name), deed);

    assert_string_equal(text_at(crash, "kind"), kind);
    assert_site(crash, test_program(name), function);
}

static void skip_unless_x86(void) {
#ifndef __x86_64__
    test_skip("skipped: only x86 has this fault");
#endif
}

static void a_null_pointer_is_a_page_fault(void **state) {
    assert_fault("culprit", "touch_null", "page-fault", "touch_null");
    assert_contains(ctl("crashes", "m").out, "/culprit+0x");

    /* A position-independent program is mapped terabytes up. */
    assert_true(number_at(await_crash("m", 1), "fault_offset") < 1 << 20);
}

static void a_noncanonical_pointer_is_a_general_protection_fault(void **state) {
    skip_unless_x86();
    assert_fault("culprit", "touch_noncanonical", "general-protection", "touch_noncanonical");
}

static void endless_recursion_is_a_stack_overflow(void **state) {
    assert_fault("culprit", "recurse", "stack-overflow", "recurse");
}

static void a_trap_is_an_illegal_instruction(void **state) {
    assert_fault("culprit", "trap", "illegal-instruction", "trap");
}

static void a_division_by_zero_is_arithmetic(void **state) {
    skip_unless_x86();
    assert_fault("culprit", "divide", "arithmetic", "divide");
}

static void a_fault_in_a_second_thread_has_its_site(void **state) {
    assert_fault("culprit", "thread, crash", "page-fault", "touch_null");
}

static void a_handler_that_raises_a_fault_again_does_not_hide_its_site(void **state) {
    assert_fault("culprit", "handle_and_raise", "page-fault", "touch_null");
}

static void a_program_at_a_fixed_address_has_its_site(void **state) {
    assert_fault("culprit-fixed", "touch_null", "page-fault", "touch_null");
}

static void a_pinned_program_has_its_site_in_the_original_file(void **state) {
    char *program = test_program("culprit");

    start_with_bpf();
    cluster_create("name: m\nmembers: {a: {exec: [%s, touch_null], sha256: '%.64s', " ONCE "}}",
                   program, test_run(ARGV("sha256sum", program)).out);
    assert_site(await_crash("m", 1), program, "touch_null");
}

static void an_abort_has_its_site_in_the_c_library(void **state) {
    start_with_bpf();
    json_t *crash = crash_of(test_program("culprit"), "give_up");

    assert_string_equal(text_at(crash, "kind"), "abort");
    assert_contains(text_at(crash, "fault_object"), "/libc.so");
    assert_true(number_at(crash, "fault_offset") > 0);
}

static void each_failing_exit_is_recorded_after_the_departure(void **state) {
    uint64_t before_ns = clock_now_ns();

    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {exec: [sh, -c, 'exit 3'],"
                   " restart: {max_restarts: 1, backoff_base: 1ms}}}");
    json_t *crash = await_crash("m", 2);

    assert_string_equal(text_at(crash, "role"), "a");
    assert_string_equal(text_at(crash, "kind"), "exit");
    assert_int_equal(number_at(crash, "exit_status"), 3);
    assert_int_equal(number_at(crash, "incarnation"), 2);
    assert_true(json_is_null(field(crash, "fault_offset")));
    assert_in_range(number_at(crash, "monotonic_ns"), before_ns, clock_now_ns());
    assert_true(number_at(json_array_get(events_of_kind("departure"), 1), "sequence") <
                number_at(crash, "sequence"));
}

static void a_kill_is_recorded_but_no_planned_end_and_no_other_cluster(void **state) {
    daemon_start(NULL);
    cluster_form("name: mm\nmembers: {a: {exec: [sleep, '600']}, b: {exec: ['true']}}");
    cluster_form("name: m\nmembers: {a: {exec: [sleep, '600']}}");
    assert_syscall(kill(member_pid("m", "a"), SIGKILL));
    assert_string_equal(text_at(await_crash("m", 1), "kind"), "killed");

    await_member("mm", "b", "lifecycle", "stopped");
    ctl_json("revoke", "mm");
    await_member("mm", "a", "lifecycle", "stopped");
    assert_int_equal(json_array_size(ctl_json("crashes", "mm")), 0);
}

static bool has_made_a_call(const char *output) {
    for (; (output = strstr(output, "calls=")); output++)
        if (output[strlen("calls=")] > '0')
            return true;
    return false;
}

static void the_last_operation_is_the_method_served_or_called_without_its_payload(void **state) {
    daemon_start(NULL);
    cluster_form("name: m\nmembers:\n  a: {exec: [%1$s], " ONCE "}\n  idle: {exec: [%1$s], " ONCE
                 "}\n"
                 "  host: {exec: [%2$s], " ONCE "}\n  guest: {exec: [%1$s]}\n"
                 "channels: [{host: host, guest: guest}]",
                 test_program("puppet"), test_program("echo-host"));
    daemon_await_output(" joined", 3);
    assert_status(ctl("call", "m", "a", "1", "hello"), 0);
    assert_status(ctl("call", "m", "a", "2", "confidential"), 0);

    assert_syscall(kill(member_pid("m", "a"), SIGKILL));
    assert_string_equal(text_at(await_crash("m", 1), "last_operation"), "serve 0x2");
    assert_null(strstr(ctl("crashes", "m", "--json").out, "confidential"));

    assert_syscall(kill(member_pid("m", "idle"), SIGKILL));
    assert_true(json_is_null(field(await_crash("m", 2), "last_operation")));

    wait_until(has_made_a_call(daemon_output()));
    assert_syscall(kill(member_pid("m", "host"), SIGKILL));
    assert_string_equal(text_at(await_crash("m", 3), "last_operation"), "call 0x1");
}

static void a_missed_watchdog_is_recorded_as_that_and_not_as_a_kill(void **state) {
    daemon_start(NULL);
    cluster_create("name: m\nmembers: {a: {exec: [sleep, '600'], watchdog: 20ms, " ONCE "}}");
    assert_string_equal(text_at(await_crash("m", 1), "kind"), "watchdog");
}

static void going_over_the_memory_limit_is_oom(void **state) {
    const char *culprit = test_program("culprit");

    daemon_start_delegated();
    skip_without("memory-cgroup");
    cluster_create("name: m\nmembers:\n"
                   "  modest: {exec: [%s, hoard, '4'], limits: {memory: 16MiB}}\n"
                   "  greedy: {exec: [%s, hoard, '64'], limits: {memory: 16MiB}, " ONCE "}\n"
                   "  shot: {exec: [sleep, '600'], limits: {memory: 16MiB}, " ONCE "}",
                   culprit, culprit);
    daemon_await_output("hoard 4: ok", 1);
    assert_string_equal(text_at(await_crash("m", 1), "role"), "greedy");
    assert_string_equal(text_at(await_crash("m", 1), "kind"), "oom");

    assert_syscall(kill(member_pid("m", "shot"), SIGKILL));
    assert_string_equal(text_at(await_crash("m", 2), "kind"), "killed");
}

static void without_bpf_there_is_no_site_and_doctor_says_why(void **state) {
    daemon_start(&(struct daemon_options){.uid = geteuid() == 0 ? TEST_UID : 0});
    json_t *crash = crash_of(shared_program("culprit"), "recurse");

    assert_string_equal(text_at(crash, "kind"), "page-fault");
    assert_true(json_is_null(field(crash, "fault_object")));
    assert_true(json_is_null(field(crash, "fault_offset")));
    assert_contains(text_at(feature("bpf"), "reason"), "BPF");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(a_null_pointer_is_a_page_fault),
        TEST(a_noncanonical_pointer_is_a_general_protection_fault),
        TEST(endless_recursion_is_a_stack_overflow),
        TEST(a_trap_is_an_illegal_instruction),
        TEST(a_division_by_zero_is_arithmetic),
        TEST(a_fault_in_a_second_thread_has_its_site),
        TEST(a_handler_that_raises_a_fault_again_does_not_hide_its_site),
        TEST(a_program_at_a_fixed_address_has_its_site),
        TEST(a_pinned_program_has_its_site_in_the_original_file),
        TEST(an_abort_has_its_site_in_the_c_library),
        TEST(each_failing_exit_is_recorded_after_the_departure),
        TEST(a_kill_is_recorded_but_no_planned_end_and_no_other_cluster),
        TEST(the_last_operation_is_the_method_served_or_called_without_its_payload),
        TEST(a_missed_watchdog_is_recorded_as_that_and_not_as_a_kill),
        TEST(going_over_the_memory_limit_is_oom),
        TEST(without_bpf_there_is_no_site_and_doctor_says_why),
    };

    return RUN_TESTS(tests);
}
