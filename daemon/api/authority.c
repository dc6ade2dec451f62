#include "api/authority.h"

#include <grp.h>
#include <pwd.h>
#include <string.h>

#include "api/caller.h"
#include "loop/log.h"
#include "manifest/arena.h"
#include "manifest/schema.h"

struct ids {
    id_t *items;
    size_t count;
};

/* One rule of one policy. */
struct permit {
    struct permit *next;
    struct policy_scope scope;
    struct ids users;
    struct ids groups;
    uint32_t allow;
};

struct authority {
    struct permit *permits;
    json_t *description;
    struct arena *arena;
};

/* One policy on its way in. */
struct intake {
    struct authority *authority;
    const struct policy *policy;
    json_t *unknown;
};

struct account_kind {
    const char *noun;
    id_t (*find)(const char *name); /* or MANIFEST_NO_ID */
};

static id_t find_user(const char *name) {
    const struct passwd *entry = getpwnam(name);

    return entry ? entry->pw_uid : MANIFEST_NO_ID;
}

static id_t find_group(const char *name) {
    const struct group *entry = getgrnam(name);

    return entry ? entry->gr_gid : MANIFEST_NO_ID;
}

static const struct account_kind user_kind = {"user", find_user};
static const struct account_kind group_kind = {"group", find_group};

static int note_unknown(struct intake *intake, const char *noun, const char *name) {
    log_line("the policy %s names the %s \"%s\", which does not exist; add that %s, or correct the "
             "policy and sign it again",
             intake->policy->name, noun, name, noun);
    return json_array_append_new(intake->unknown, json_string(name)) < 0 ? error_no_memory() : 0;
}

static int look_up(struct intake *intake, const struct account_kind *kind, char *const *names,
                   struct ids *ids) {
    size_t count = 0;
    int r = 0;

    while (names[count])
        count++;
    ids->items = arena_alloc(&intake->authority->arena, count, sizeof(*ids->items));
    if (!ids->items)
        return error_no_memory();

    for (; *names && r >= 0; names++) {
        bool numeric = (*names)[strspn(*names, "0123456789")] == '\0';
        id_t id = numeric ? (id_t)strtoul(*names, NULL, 10) : kind->find(*names);

        if (id == MANIFEST_NO_ID)
            r = note_unknown(intake, kind->noun, *names);
        else
            ids->items[ids->count++] = id;
    }
    return r;
}

static int copy_scope(struct arena **arena, const struct policy_scope *original,
                      struct policy_scope *scope) {
    *scope = *original;
    scope->clusters = arena_alloc(arena, scope->n_clusters, sizeof(*scope->clusters));
    if (!scope->clusters)
        return error_no_memory();

    for (size_t i = 0; i < scope->n_clusters; i++) {
        scope->clusters[i] = arena_strdup(arena, original->clusters[i]);
        if (!scope->clusters[i])
            return error_no_memory();
    }
    return 0;
}

static int add_rule(struct intake *intake, const struct policy_scope *scope,
                    const struct policy_rule *rule) {
    struct authority *authority = intake->authority;

    struct permit *permit = arena_alloc(&authority->arena, 1, sizeof(*permit));
    if (!permit)
        return error_no_memory();

    *permit = (struct permit){.next = authority->permits, .scope = *scope, .allow = rule->allow};
    authority->permits = permit;

    int r = look_up(intake, &user_kind, rule->users, &permit->users);
    return r < 0 ? r : look_up(intake, &group_kind, rule->groups, &permit->groups);
}

static int add_policy(struct authority *authority, const struct policy *policy) {
    json_auto_t *unknown = json_array();
    struct intake intake = {authority, policy, unknown};
    struct policy_scope scope;

    int r = copy_scope(&authority->arena, &policy->applies_to, &scope);
    for (size_t i = 0; r >= 0 && i < policy->n_rules; i++)
        r = add_rule(&intake, &scope, &policy->rules[i]);
    if (r < 0)
        return r;

    json_t *entry =
        json_pack("{ss sI so sO}", "name", policy->name, "serial", (json_int_t)policy->serial,
                  "applies_to", policy_scope_to_json(&scope), "unknown", unknown);
    return json_array_append_new(authority->description, entry) < 0 ? error_no_memory() : 0;
}

int authority_prepare(const struct policy *const *policies, size_t n_policies,
                      struct authority **ret) {
    CLEANUP(authority_freep) struct authority *authority = calloc(1, sizeof(*authority));
    if (!authority)
        return error_no_memory();

    authority->description = json_array();
    for (size_t i = 0; i < n_policies; i++) {
        int r = add_policy(authority, policies[i]);
        if (r < 0)
            return r;
    }

    *ret = TAKE(authority);
    return 0;
}

void authority_free(struct authority *authority) {
    if (!authority)
        return;

    json_decref(authority->description);
    arena_free(authority->arena);
    free(authority);
}

static bool names_caller(const struct permit *permit, const struct caller *caller) {
    for (size_t i = 0; i < permit->users.count; i++)
        if (permit->users.items[i] == caller->identity.uid)
            return true;
    for (size_t i = 0; i < permit->groups.count; i++)
        if (caller_is_in_group(caller, permit->groups.items[i]))
            return true;
    return false;
}

uint32_t authority_allows(const struct authority *authority, const struct caller *caller,
                          const char *cluster) {
    uint32_t allowed = 0;

    for (struct permit *at = authority ? authority->permits : NULL; at; at = at->next)
        if ((cluster ? policy_scope_covers(&at->scope, cluster) : at->scope.daemon) &&
            names_caller(at, caller))
            allowed |= at->allow;
    return allowed;
}

uint32_t authority_allows_somewhere(const struct authority *authority,
                                    const struct caller *caller) {
    uint32_t allowed = 0;

    for (struct permit *at = authority ? authority->permits : NULL; at; at = at->next)
        if (names_caller(at, caller))
            allowed |= at->allow;
    return allowed;
}

json_t *authority_to_json(const struct authority *authority) {
    return authority ? json_incref(authority->description) : json_array();
}
