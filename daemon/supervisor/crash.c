#include "supervisor/crash.h"

#include <inttypes.h>

#include "base/clock.h"
#include "supervisor/site.h"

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

/* `note` is NULL without BPF. */
static enum crash_kind classify_access(const struct fault_note *note) {
    if (note && note->code == SI_KERNEL)
        return CRASH_GENERAL_PROTECTION;
    if (note && note->signal == SIGSEGV && note->near_stack_pointer)
        return CRASH_STACK_OVERFLOW;
    return CRASH_PAGE_FAULT;
}

static enum crash_kind classify(const struct process *process, const struct fault_note *note) {
    const siginfo_t *end = &process->end;

    if (end->si_code == CLD_EXITED)
        return end->si_status == 0 ? CRASH_NONE : CRASH_EXIT;

    switch (end->si_status) {
    case 0:
        return CRASH_UNKNOWN;
    case SIGABRT:
        return CRASH_ABORT;
    case SIGSEGV:
    case SIGBUS:
        return classify_access(note);
    case SIGILL:
    case SIGTRAP:
        return CRASH_ILLEGAL_INSTRUCTION;
    case SIGFPE:
        return CRASH_ARITHMETIC;
    case SIGSYS:
        /* Only the kernel sends a signal with a positive code. */
        return process->recipe->spec->sandbox.enabled && (!note || note->code > 0)
                   ? CRASH_PLEDGE_VIOLATION
                   : CRASH_KILLED;
    default:
        return process->saw_oom ? CRASH_OOM : CRASH_KILLED;
    }
}

static json_t *describe_operation(const struct process *process) {
    if (process->last_operation != VITALS_SERVE && process->last_operation != VITALS_CALL)
        return json_null();
    return json_sprintf("%s 0x%" PRIx64, process->last_operation == VITALS_SERVE ? "serve" : "call",
                        process->last_method);
}

static json_t *describe(const struct seat *seat, const struct process *process,
                        const struct crash *crash) {
    const siginfo_t *end = &process->end;
    bool exited = end->si_code == CLD_EXITED;

    return json_pack(
        "{ss si sI ss sI so so so so so}", "role", seat->role->spec->role, "instance", seat->index,
        "incarnation", (json_int_t)seat->incarnations, "crash", crash_kind_name(crash->kind),
        "monotonic_ns", (json_int_t)clock_now_ns(), "last_operation", describe_operation(process),
        "exit_status", exited ? json_integer(end->si_status) : json_null(), "signal",
        !exited && end->si_status != 0 ? json_integer(end->si_status) : json_null(), "fault_object",
        crash->object[0] != '\0' ? audit_text(crash->object) : json_null(), "fault_offset",
        crash->has_offset ? json_integer((json_int_t)crash->offset) : json_null());
}

void crash_record(const struct seat *seat, const struct process *process, enum crash_kind verdict,
                  struct crash *ret) {
    const siginfo_t *end = &process->end;

    /* A note may be of an earlier signal, which the process handled and survived. */
    bool noted = end->si_code != CLD_EXITED && process->fault.signal != 0 &&
                 process->fault.signal == end->si_status;
    const struct fault_note *note = noted ? &process->fault : NULL;

    *ret = (struct crash){.kind = verdict != CRASH_NONE ? verdict : classify(process, note)};
    if (ret->kind == CRASH_NONE)
        return;

    if (note)
        site_resolve(note, process, ret);
    cluster_emit(seat->role->cluster, EVENT_CRASH, describe(seat, process, ret));
}
