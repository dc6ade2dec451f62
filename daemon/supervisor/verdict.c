#include "supervisor/verdict.h"

#include <stdio.h>

#include "loop/log.h"
#include "supervisor/memory.h"
#include "supervisor/tombstones.h"

static const struct {
    const char *name;
    const char *text;
} failures[] = {
    [FAILURE_POLICY] = {"policy", "its policy is not to restart"},
    [FAILURE_BUDGET] = {"budget-exhausted", "its restart budget is spent"},
    [FAILURE_CLUSTER_BUDGET] = {"cluster-budget-exhausted",
                                "the cluster's restart budget is spent"},
    [FAILURE_QUARANTINE] = {"quarantine", "it is quarantined for failing so again and again"},
    [FAILURE_PLEDGE] = {"pledge-violation", "a pledge violation is not restarted"},
    [FAILURE_PROGRAM] = {"program-changed", "a changed program is not tried again"},
    [FAILURE_BOOT] = {"boot-timeout", "the boot cannot wait any longer"},
};

enum restart_end verdict_classify(struct unit *unit, const struct crash *crash, uint64_t now_ns) {
    struct post *post = unit->post;
    const struct manifest_member *spec = post->role->spec;

    if (!unit->run.ending.failed)
        return RESTART_END_NORMAL;

    struct pattern pattern = tombstone_raise(&post->tombstones, &unit->run, crash, now_ns);
    post_note(post);
    if (crash->kind == CRASH_PLEDGE_VIOLATION && !spec->restart.config.pledge_violations)
        return RESTART_END_VIOLATION;
    if (quarantine_applies(&spec->quarantine, &post->tombstones, &pattern, now_ns))
        return RESTART_END_DEADLY;
    return RESTART_END_FAILURE;
}

static struct verdict follow(struct restart_decision decision, enum restart_end end) {
    switch (decision.verdict) {
    case RESTART_VERDICT_RESTART:
        return (struct verdict){UNIT_BACKOFF, .delay_ns = decision.delay_ns};
    case RESTART_VERDICT_EXHAUSTED:
        return (struct verdict){UNIT_FAILED, FAILURE_BUDGET};
    case RESTART_VERDICT_GROUP_EXHAUSTED:
        return (struct verdict){UNIT_FAILED, FAILURE_CLUSTER_BUDGET};
    case RESTART_VERDICT_QUARANTINE:
        return (struct verdict){UNIT_QUARANTINED, FAILURE_QUARANTINE};
    case RESTART_VERDICT_LEAVE:
        break;
    }
    if (end == RESTART_END_NORMAL)
        return (struct verdict){UNIT_IDLE};
    return (struct verdict){UNIT_FAILED,
                            end == RESTART_END_VIOLATION ? FAILURE_PLEDGE : FAILURE_POLICY};
}

struct verdict verdict_reach(struct unit *unit, uint64_t now_ns) {
    if (!role_is_open(unit->post->role))
        return (struct verdict){UNIT_IDLE};
    if (unit->failure != FAILURE_NONE)
        return (struct verdict){UNIT_FAILED, unit->failure};
    if (unit->run.ending.untrusted)
        return (struct verdict){UNIT_FAILED, FAILURE_PROGRAM};

    crew_note(unit->post->crew);
    return follow(restart_decide(&unit->restart, unit->end, now_ns), unit->end);
}

static void emit(const struct unit *unit, enum event_kind kind, const char *reason, json_t *more) {
    const struct seat *seat = unit->run.seat;
    json_t *fields = json_pack("{ss si sI so ss}", "role", seat->role->spec->role, "instance",
                               seat->index, "incarnation", (json_int_t)seat->incarnations, "reason",
                               audit_text(reason), "lifecycle", unit_lifecycle(unit));

    json_object_update_new(fields, more);
    cluster_emit(seat->role->cluster, kind, fields);
}

void verdict_announce_end(const struct unit *unit) {
    const struct role *role = unit->post->role;
    const struct ending *ending = &unit->run.ending;

    if (ending->failed && !unit_has_failed(unit))
        log_line("%s: %s %s", role->cluster->name, role->spec->role, ending->text);
    emit(unit, EVENT_EXIT, ending->text, json_object());
}

void verdict_announce_failure(const struct unit *unit) {
    char text[ERROR_TEXT_MAX];

    log_line("%s: %s", unit->post->role->cluster->name, verdict_explain(unit, text));
    emit(unit, EVENT_FAILURE, text, json_pack("{ss}", "cause", verdict_cause(unit)));
}

const char *verdict_cause(const struct unit *unit) {
    return failures[unit->failure].name;
}

const char *verdict_explain(const struct unit *unit, char text[ERROR_TEXT_MAX]) {
    const struct role *role = unit->post->role;

    snprintf(text, ERROR_TEXT_MAX, "%s %s, and %s; mend the cause, then `clusterctl reset %s`",
             role->spec->role, unit->run.ending.text, failures[unit->failure].text,
             role->cluster->name);
    return text;
}
