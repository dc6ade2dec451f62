/* Whatever could leave a member waiting for ever is refused here, with its place in the file. */
#include "manifest/relations.h"

#include <string.h>

#include "base/error.h"
#include "manifest/arena.h"
#include "manifest/text.h"

int relations_find_role(const struct manifest *manifest, const struct value *name, size_t *ret) {
    struct suggestion suggestion = {name->node->text};

    const struct manifest_member *member = manifest_find_member(manifest, name->node->text);
    if (member) {
        *ret = (size_t)(member - manifest->members);
        return 0;
    }

    for (size_t i = 0; i < manifest->n_members; i++)
        suggestion_offer(&suggestion, manifest->members[i].role);
    if (suggestion_likely(&suggestion))
        return value_error(name, "no member has the role '%s'; did you mean '%s'?", suggestion.word,
                           suggestion.nearest);
    return value_error(name, "no member has the role '%s'; declare it under 'members'",
                       suggestion.word);
}

static int find_spawned(struct manifest *manifest, const struct value *map, const char *key,
                        struct manifest_member **ret) {
    struct value name = value_at_key(map, key);
    size_t index;

    int r = relations_find_role(manifest, &name, &index);
    if (r < 0)
        return r;
    if (!manifest->members[index].exec)
        return value_error(&name, "clusterd does not start '%s'; name a member with 'exec'",
                           name.node->text);

    *ret = &manifest->members[index];
    return 0;
}

/* `map` has the key "fallback". Each link is checked as it is made, so the chain has an end. */
static int link_fallback(struct manifest *manifest, const struct value *map,
                         const struct manifest_member *member, const struct manifest_member **ret) {
    struct value name = value_at_key(map, "fallback");
    struct manifest_member *fallback;

    int r = find_spawned(manifest, map, "fallback", &fallback);
    if (r < 0)
        return r;

    for (const struct manifest_member *next = fallback; next; next = next->restart.fallback)
        if (next == member)
            return value_error(&name, "this cycle makes '%s' its own fallback; name another role",
                               member->role);

    fallback->is_fallback = true;
    *ret = fallback;
    return 0;
}

static int resolve_fallback(struct manifest *manifest, struct manifest_member *member,
                            const struct value *value) {
    struct value restart = value_at_key(value, "restart");

    if (!member->restart.fallback_role)
        return 0;
    return link_fallback(manifest, &restart, member, &member->restart.fallback);
}

static int resolve_degraded_boot(struct manifest *manifest, const struct value *root) {
    struct value value = value_at_key(root, "degraded_boot");
    struct manifest_member *trigger;

    if (!value.node)
        return 0;

    int r = find_spawned(manifest, &value, "trigger", &trigger);
    if (r < 0)
        return r;
    if (trigger->is_fallback)
        return value_error(&value,
                           "'%s' is a fallback, and takes no part in the boot; name another "
                           "trigger",
                           trigger->role);

    manifest->degraded_boot.trigger = trigger;
    return link_fallback(manifest, &value, trigger, &manifest->degraded_boot.fallback);
}

static int check_standby(const struct manifest_member *member, const struct value *value) {
    struct value standby = value_at_key(value, "standby");

    if (member->ready != MANIFEST_READY_JOIN)
        return value_error(&standby, "a standby waits in its join, so this member needs `ready: "
                                     "join`, and a program that uses libcluster");
    if (member->restart.config.policy == RESTART_NEVER || member->restart.config.max_restarts == 0)
        return value_error(&standby, "this member is never restarted, so a standby would wait for "
                                     "nothing; remove this key, or allow restarts");
    return 0;
}

static int fill_in_defaults(struct manifest *manifest, struct manifest_member *member,
                            const struct value *value) {
    struct value required = value_at_key(value, "required");

    if (!node_find(value->node, "ready"))
        member->ready = member->n_channels > 0 ? MANIFEST_READY_JOIN : MANIFEST_READY_EXEC;

    if (member->is_fallback && required.node && member->required)
        return value_error(&required, "a fallback starts only when it is promoted, so it can't be "
                                      "required; remove this key");
    member->required &= !member->is_fallback;
    return member->standby ? check_standby(member, value) : 0;
}

static int resolve_after(struct manifest *manifest, struct manifest_member *member,
                         const struct value *value) {
    struct value list = value_at_key(value, "after");
    size_t i = 0;

    for (const struct node_entry *entry = list.node ? list.node->entries : NULL; entry;
         entry = entry->next, i++) {
        struct value name = value_at_entry(&list, entry, i);

        int r = relations_find_role(manifest, &name, &member->after.items[i].index);
        if (r < 0)
            return r;

        const struct manifest_member *other = &manifest->members[member->after.items[i].index];
        if (other->is_fallback && !member->is_fallback)
            return value_error(&name,
                               "'%s' is a fallback, and may never start; name the member "
                               "that it stands in for",
                               other->role);
        if (!other->exec && !other->required)
            return value_error(&name,
                               "'%s' is optional, and may never join; make it required, or "
                               "remove it here",
                               other->role);
    }
    return 0;
}

static int for_each_member(struct manifest *manifest, const struct value *members,
                           int (*step)(struct manifest *manifest, struct manifest_member *member,
                                       const struct value *value)) {
    struct manifest_member *member = manifest->members;
    int r = 0;

    for (const struct node_entry *entry = members->node->entries; entry && r >= 0;
         entry = entry->next) {
        struct value value = value_at_entry(members, entry, 0);

        r = step(manifest, member++, &value);
    }
    return r;
}

/* The first role that this one is after and that has no place yet; or SIZE_MAX. */
static size_t find_obstacle(const struct manifest_member *member, const bool *placed) {
    for (size_t i = 0; i < member->after.count; i++)
        if (!placed[member->after.items[i].index])
            return member->after.items[i].index;
    return SIZE_MAX;
}

/* Every member that is left has an obstacle, so following those long enough ends up in a cycle. */
static int refuse_cycle(const struct manifest *manifest, const struct value *members,
                        const bool *placed) {
    char cycle[ERROR_TEXT_MAX / 2] = "";
    size_t first = 0;

    while (placed[first])
        first++;
    for (size_t i = 0; i < manifest->n_members; i++)
        first = find_obstacle(&manifest->members[first], placed);

    size_t next = first;
    do {
        size_t used = strlen(cycle);

        next = find_obstacle(&manifest->members[next], placed);
        snprintf(cycle + used, sizeof(cycle) - used, " after %s", manifest->members[next].role);
    } while (next != first);

    struct value member = value_at_key(members, manifest->members[first].role);
    struct value after = value_at_key(&member, "after");
    return value_error(&after, "none can start first in the cycle %s%s; remove one of these",
                       member.key, cycle);
}

/* Always takes the first in the file that can start, so the file's order holds where it can. */
static int put_in_order(struct manifest *manifest, const struct value *members) {
    bool placed[MANIFEST_MEMBERS_MAX] = {0};

    manifest->order = arena_alloc(members->arena, manifest->n_members, sizeof(size_t));
    if (!manifest->order)
        return error_no_memory();

    for (size_t position = 0; position < manifest->n_members; position++) {
        size_t i = 0;

        while (i < manifest->n_members &&
               (placed[i] || find_obstacle(&manifest->members[i], placed) != SIZE_MAX))
            i++;
        if (i == manifest->n_members)
            return refuse_cycle(manifest, members, placed);

        placed[i] = true;
        manifest->order[position] = i;
    }
    return 0;
}

int relations_resolve(struct manifest *manifest, const struct value *root) {
    struct value members = value_at_key(root, "members");

    int r = for_each_member(manifest, &members, resolve_fallback);
    if (r >= 0)
        r = resolve_degraded_boot(manifest, root);
    if (r >= 0)
        r = for_each_member(manifest, &members, fill_in_defaults);
    if (r >= 0)
        r = for_each_member(manifest, &members, resolve_after);
    return r < 0 ? r : put_in_order(manifest, &members);
}
