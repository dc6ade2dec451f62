/* Every key of a policy. schemas/policy.schema.json and docs/policies.md list the same keys. */
#include "manifest/policy.h"

#include <string.h>

#include "base/error.h"
#include "manifest/arena.h"
#include "manifest/fields.h"
#include "manifest/text.h"
#include "manifest/types.h"

#define RULE(field)   offsetof(struct policy_rule, field)
#define POLICY(field) offsetof(struct policy, field)

#define THE_DAEMON "daemon"

/* applies_to */

static int compare_names(const void *a, const void *b) {
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* In a list, the word for the daemon could be meant either way, and one of those allows more. */
static int add_cluster(struct policy_scope *scope, const struct value *item) {
    const char *name;

    int r = type_name.read(NULL, item, &name);
    if (r < 0)
        return r;
    if (strcmp(name, THE_DAEMON) == 0)
        return value_error(item, "a list names clusters; for the daemon and all its clusters, "
                                 "write 'applies_to: " THE_DAEMON "' with no brackets");

    for (size_t i = 0; i < scope->n_clusters; i++)
        if (strcmp(scope->clusters[i], name) == 0)
            return 0;
    scope->clusters[scope->n_clusters++] = name;
    return 0;
}

static int read_clusters(const struct value *value, struct policy_scope *scope) {
    size_t count = value->node->n_entries;
    size_t index = 0;

    if (count == 0 || count > POLICY_CLUSTERS_MAX)
        return value_error(value, "there are %zu clusters; name 1 to %d, or write '" THE_DAEMON "'",
                           count, POLICY_CLUSTERS_MAX);

    scope->clusters = arena_alloc(value->arena, count, sizeof(*scope->clusters));
    if (!scope->clusters)
        return error_no_memory();

    for (const struct node_entry *entry = value->node->entries; entry; entry = entry->next) {
        struct value item = value_at_entry(value, entry, index++);

        int r = add_cluster(scope, &item);
        if (r < 0)
            return r;
    }
    qsort(scope->clusters, scope->n_clusters, sizeof(*scope->clusters), compare_names);
    return 0;
}

static int read_scope(const struct field *field, const struct value *value, void *target) {
    struct policy_scope *scope = target;
    const struct node *node = value->node;

    if (node->kind != NODE_SCALAR || node_is_null(node)) {
        int r = value_expect(value, NODE_LIST, "[imaging], or " THE_DAEMON);

        return r < 0 ? r : read_clusters(value, scope);
    }

    scope->daemon = strcmp(node->text, THE_DAEMON) == 0;
    if (!scope->daemon)
        return value_error(value, "write '" THE_DAEMON "', or a list of clusters such as [%s]",
                           TEXT_SHOWN(node->text));
    return 0;
}

json_t *policy_scope_to_json(const struct policy_scope *scope) {
    json_t *json = scope->daemon ? json_string(THE_DAEMON) : json_array();

    for (size_t i = 0; i < scope->n_clusters; i++)
        json = json_with_item(json, json_string(scope->clusters[i]));
    return json;
}

static json_t *write_scope(const struct field *field, const void *source) {
    return policy_scope_to_json(source);
}

static const struct type type_scope = {read_scope, write_scope};

bool policy_scope_covers(const struct policy_scope *scope, const char *cluster) {
    return scope->daemon || bsearch(&cluster, scope->clusters, scope->n_clusters,
                                    sizeof(*scope->clusters), compare_names);
}

/* rules */

static const struct choice actions[] = {
    {"read", POLICY_READ},
    {"logs", POLICY_LOGS},
    {"control", POLICY_CONTROL},
    {"revoke", POLICY_REVOKE},
    {"call", POLICY_CALL},
    {"create", POLICY_CREATE},
    {0},
};

static const struct field rule_fields[] = {
    {"users", &type_accounts, RULE(users), .max = POLICY_ACCOUNTS_MAX},
    {"groups", &type_accounts, RULE(groups), .max = POLICY_ACCOUNTS_MAX},
    {"allow", &type_flags, RULE(allow), .required = true, .choices = actions},
    {0},
};

static int finish_rule(const struct value *value, void *object) {
    const struct policy_rule *rule = object;

    if (!rule->users[0] && !rule->groups[0])
        return value_error(value, "the rule is for nobody; add 'users' or 'groups'");
    if (!rule->allow)
        return value_error(value, "the rule allows nothing; remove it, or write 'allow: [read]'");
    return 0;
}

static const struct record rule_record = {rule_fields, finish_rule};

static int read_rules(const struct field *field, const struct value *value, void *target) {
    static char *nobody[] = {NULL};
    struct policy *policy = target;
    size_t count = value->node->n_entries;

    int r = value_expect(value, NODE_LIST, "[{users: [alice], allow: [read]}]");
    if (r < 0)
        return r;
    if (count > POLICY_RULES_MAX)
        return value_error(value, "there are %zu rules; write at most %d, or split the policy",
                           count, POLICY_RULES_MAX);

    policy->rules = arena_alloc(value->arena, count, sizeof(*policy->rules));
    if (!policy->rules)
        return error_no_memory();

    for (const struct node_entry *entry = value->node->entries; entry && r >= 0;
         entry = entry->next) {
        struct value item = value_at_entry(value, entry, policy->n_rules);
        struct policy_rule *rule = &policy->rules[policy->n_rules++];

        *rule = (struct policy_rule){nobody, nobody};
        r = record_read(field->record, &item, rule);
    }
    return r;
}

static json_t *write_rules(const struct field *field, const void *source) {
    const struct policy *policy = source;
    json_t *json = json_array();

    for (size_t i = 0; i < policy->n_rules; i++)
        json = json_with_item(json, record_write(field->record, &policy->rules[i]));
    return json;
}

static const struct type type_rules = {read_rules, write_rules};

/* The top level. The rules fill in two fields, so they take the whole policy. */

static const struct field policy_fields[] = {
    {"version", &type_u32, POLICY(version), .required = true, .max = POLICY_VERSION},
    {"name", &type_name, POLICY(name), .required = true},
    {"serial", &type_u64, POLICY(serial), .max = INT64_MAX},
    {"applies_to", &type_scope, POLICY(applies_to), .required = true},
    {"rules", &type_rules, .required = true, .record = &rule_record},
    {0},
};

const struct record policy_record = {policy_fields};

bool policy_is_meant(const struct node *root) {
    return !node_find(root, "members") &&
           (node_find(root, "applies_to") || node_find(root, "rules"));
}

bool policy_recognize(const void *data, size_t size) {
    CLEANUP(document_deinit) struct document document = {0};

    return size <= MANIFEST_SIZE_MAX && document_parse(&document, "", data, size) >= 0 &&
           document.root && policy_is_meant(document.root);
}

static int read_document(struct policy *policy, const struct document *document) {
    struct value root = {.node = document->root, .path = document->path, .arena = &policy->arena};

    if (!root.node)
        return error_set(
            -EINVAL, "%s:1:1: the policy is empty; it needs version, name, applies_to and rules",
            document->path);

    int r = value_check_version(&root, "policy", POLICY_VERSION);
    return r < 0 ? r : record_read(&policy_record, &root, policy);
}

int policy_parse(const char *path, const void *data, size_t size, struct policy **policyp) {
    if (size > MANIFEST_SIZE_MAX)
        return error_set(-EFBIG, "%s is larger than the limit of %u MiB; split the policy", path,
                         (unsigned)(MANIFEST_SIZE_MAX / MIB));

    CLEANUP(policy_freep) struct policy *policy = calloc(1, sizeof(*policy));
    if (!policy)
        return error_no_memory();

    CLEANUP(document_deinit) struct document document = {0};
    int r = document_parse(&document, path, data, size);
    if (r >= 0)
        r = read_document(policy, &document);
    if (r < 0)
        return r;

    crypto_hash_sha256(policy->digest, data, size);
    *policyp = TAKE(policy);
    return 0;
}

void policy_free(struct policy *policy) {
    if (!policy)
        return;

    arena_free(policy->arena);
    free(policy);
}

json_t *policy_to_json(const struct policy *policy) {
    return record_write(&policy_record, policy);
}
