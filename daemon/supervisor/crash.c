#include "supervisor/crash.h"

#include "base/clock.h"

const char *crash_kind_name(enum crash_kind kind) {
    static const char *const names[CRASH_KIND_COUNT] = {
        [CRASH_NONE] = "none",
        [CRASH_EXIT] = "exit",
        [CRASH_ABORT] = "abort",
        [CRASH_PAGE_FAULT] = "page-fault",
        [CRASH_GENERAL_PROTECTION] = "general-protection",
        [CRASH_STACK_OVERFLOW] = "stack-overflow",
        [CRASH_ILLEGAL_INSTRUCTION] = "illegal-instruction",
        [CRASH_ARITHMETIC] = "arithmetic",
        [CRASH_KILLED] = "killed",
        [CRASH_OOM] = "oom",
        [CRASH_WATCHDOG] = "watchdog",
        [CRASH_PLEDGE_VIOLATION] = "pledge-violation",
        [CRASH_UNKNOWN] = "unknown",
    };

    return names[kind];
}

static enum crash_kind classify(const siginfo_t *end) {
    if (end->si_code == CLD_EXITED)
        return end->si_status == 0 ? CRASH_NONE : CRASH_EXIT;

    switch (end->si_status) {
    case 0:
        return CRASH_UNKNOWN;
    case SIGABRT:
        return CRASH_ABORT;
    case SIGSEGV:
    case SIGBUS:
        return CRASH_PAGE_FAULT;
    case SIGILL:
    case SIGTRAP:
        return CRASH_ILLEGAL_INSTRUCTION;
    case SIGFPE:
        return CRASH_ARITHMETIC;
    default:
        return CRASH_KILLED;
    }
}

void crash_record(const struct seat *seat, const struct process *process, enum crash_kind verdict,
                  struct crash *ret) {
    *ret = (struct crash){.kind = verdict != CRASH_NONE ? verdict : classify(&process->end)};
    if (ret->kind == CRASH_NONE)
        return;

    cluster_emit(seat->role->cluster, EVENT_CRASH,
                 json_pack("{ss si sI ss sI}", "role", seat->role->spec->role, "instance",
                           seat->index, "incarnation", (json_int_t)seat->incarnations, "crash",
                           crash_kind_name(ret->kind), "monotonic_ns", (json_int_t)clock_now_ns()));
}
