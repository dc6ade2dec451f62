/* Checks an actor's spec before anything starts, so that each mistake is reported by its field. */
#include <inttypes.h>
#include <string.h>

#include "actor/actor.h"
#include "base/options.h"
#include "restart/tombstone.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.-"

int name_copy(char to[CLUSTER_ACTOR_NAME_MAX + 1], const char *name, const char *fallback) {
    name = name ?: fallback;

    size_t length = strspn(name, NAME_CHARACTERS);
    if (length == 0 || length > CLUSTER_ACTOR_NAME_MAX || name[length] != '\0')
        return error_set(-EINVAL, "name must be 1 to %d letters, digits, '_', '.' or '-'",
                         CLUSTER_ACTOR_NAME_MAX);

    memcpy(to, name, length + 1);
    return 0;
}

int field_check(const char *owner, const char *field, uint64_t value, uint64_t limit) {
    if (value <= limit)
        return 0;
    return error_set(-EINVAL, "%s of \"%s\" is %" PRIu64 "; the most is %" PRIu64, field, owner,
                     value, limit);
}

static int check_ranges(const cluster_actor_spec *spec, const char *name) {
    return field_check(name, "restart", spec->restart, CLUSTER_RESTART_TEMPORARY)
               ?: field_check(name, "overflow", spec->overflow, CLUSTER_OVERFLOW_BLOCK)
               ?: field_check(name, "arena_reset", spec->arena_reset, CLUSTER_ARENA_ON_STOP)
               ?: field_check(name, "observe", spec->observe, CLUSTER_OBSERVE_MESSAGE_TYPE)
               ?: field_check(name, "deadly_threshold", spec->deadly_threshold, TOMBSTONES_MAX);
}

/* A field that would have no effect is a mistake too. */
static int check_relations(const cluster_actor_spec *spec, const char *name) {
    const struct {
        bool broken;
        const char *field, *problem;
    } rules[] = {
        {!spec->handler, "handler", "is missing"},
        {spec->receive_timeout_ns && !spec->timeout, "receive_timeout_ns", "needs timeout"},
        {spec->arena_reset && !spec->arena_max_bytes, "arena_reset", "needs arena_max_bytes"},
        {spec->quarantine && spec->restart == CLUSTER_RESTART_TEMPORARY, "quarantine",
         "needs a restart policy other than temporary"},
        {spec->no_tombstones && (spec->quarantine || spec->digest_payload ||
                                 spec->deadly_threshold || spec->tombstone_window_ns),
         "no_tombstones",
         "rules out quarantine, digest_payload, deadly_threshold and tombstone_window_ns"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
        if (rules[i].broken)
            return error_set(-EINVAL, "%s of \"%s\" %s", rules[i].field, name, rules[i].problem);
    }
    return 0;
}

int kind_init(struct kind *kind, const cluster_actor_spec *spec) {
    cluster_actor_spec *ours = &kind->spec;

    memset(kind, 0, sizeof(*kind));
    int r = options_copy(ours, sizeof(*ours), spec) ?: name_copy(kind->name, ours->name, "actor");
    if (r == 0)
        r = check_ranges(ours, kind->name) ?: check_relations(ours, kind->name);
    if (r < 0)
        return r;

    ours->name = NULL;
    ours->receive_timeout_ns = ours->receive_timeout_ns ?: CLUSTER_FOREVER;
    ours->mailbox_capacity = ours->mailbox_capacity ?: 1024;
    ours->reductions = ours->reductions ?: 64;
    ours->tombstone_window_ns = ours->tombstone_window_ns ?: TOMBSTONE_WINDOW_DEFAULT_NS;
    ours->deadly_threshold = ours->deadly_threshold ?: DEADLY_THRESHOLD_DEFAULT;
    return 0;
}
