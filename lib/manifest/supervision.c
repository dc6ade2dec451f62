/* Only what each key says by itself. What it says about other roles is settled in relations.c. */
#include "manifest/supervision.h"

#include "base/error.h"
#include "manifest/arena.h"
#include "manifest/fields.h"
#include "manifest/types.h"

#define RESTART(field)    offsetof(struct manifest_restart, field)
#define QUARANTINE(field) offsetof(struct quarantine_config, field)
#define BUDGET(field)     offsetof(struct manifest_budget, field)
#define DEGRADED(field)   offsetof(struct manifest_degraded_boot, field)

const struct choice strategy_choices[] = {
    {"one_for_one", STRATEGY_ONE_FOR_ONE},
    {"one_for_all", STRATEGY_ONE_FOR_ALL},
    {"rest_for_one", STRATEGY_REST_FOR_ONE},
    {0},
};

const struct choice ready_choices[] = {
    {"join", MANIFEST_READY_JOIN},
    {"notify", MANIFEST_READY_NOTIFY},
    {"exec", MANIFEST_READY_EXEC},
    {0},
};

/* A member's restart */

static const struct choice policies[] = {
    {"never", RESTART_NEVER},
    {"on-failure", RESTART_ON_FAILURE},
    {"always", RESTART_ALWAYS},
    {"temporary", RESTART_NEVER},
    {"transient", RESTART_ON_FAILURE},
    {"permanent", RESTART_ALWAYS},
    {0},
};

static bool ever_restarts(const void *object) {
    return ((const struct manifest_restart *)object)->config.policy != RESTART_NEVER;
}

/* People switch a policy and leave the rest, so these are accepted, and `check` points them out. */
static const struct condition restarting = {ever_restarts};

static const struct field restart_fields[] = {
    {"policy", &type_choice, RESTART(config.policy), .choices = policies},
    {"max_restarts", &type_u32, RESTART(config.max_restarts), .max = MANIFEST_RESTARTS_MAX,
     .only = &restarting},
    {"window", &type_duration, RESTART(config.window_ns), NONZERO_DURATION, .only = &restarting},
    {"backoff_base", &type_duration, RESTART(config.backoff_base_ns), ANY_DURATION,
     .only = &restarting},
    {"backoff_max", &type_duration, RESTART(config.backoff_max_ns), ANY_DURATION,
     .only = &restarting},
    {"pledge_violations", &type_bool, RESTART(config.pledge_violations), .only = &restarting},
    {"fallback", &type_name, RESTART(fallback_role)},
    {0},
};

/* A default gives way to a bound that was written. */
static int reconcile_backoff(const struct value *value, struct restart_config *config) {
    struct value max = value_at_key(value, "backoff_max");

    if (config->backoff_base_ns <= config->backoff_max_ns)
        return 0;

    if (!max.node)
        config->backoff_max_ns = config->backoff_base_ns;
    else if (!node_find(value->node, "backoff_base"))
        config->backoff_base_ns = config->backoff_max_ns;
    else
        return value_error(&max, "shorter than backoff_base; make it at least as long");
    return 0;
}

static int finish_restart(const struct value *value, void *object) {
    struct manifest_restart *restart = object;

    for (const struct field *field = restart_fields; field->key; field++)
        if (field->only && !ever_restarts(restart) && node_find(value->node, field->key))
            restart->idle_key = field->key;
    return reconcile_backoff(value, &restart->config);
}

const struct record restart_record = {restart_fields, finish_restart};

/* What is off unless it is given */

static json_t *write_if(bool given, const struct field *field, const void *source) {
    return given ? record_write(field->record, source) : json_null();
}

static const struct field quarantine_fields[] = {
    {"threshold", &type_u32, QUARANTINE(threshold), .min = 1, .max = TOMBSTONES_MAX},
    {"window", &type_duration, QUARANTINE(window_ns), NONZERO_DURATION},
    {0},
};

const struct record quarantine_record = {quarantine_fields};

static int read_quarantine(const struct field *field, const struct value *value, void *target) {
    *(struct quarantine_config *)target = (struct quarantine_config){3, 60 * CLUSTER_SEC};
    return record_read(field->record, value, target);
}

static json_t *write_quarantine(const struct field *field, const void *source) {
    return write_if(((const struct quarantine_config *)source)->threshold > 0, field, source);
}

const struct type type_quarantine = {read_quarantine, write_quarantine};

static const struct field budget_fields[] = {
    {"max_restarts", &type_u32, BUDGET(max_restarts), .max = MANIFEST_RESTARTS_MAX},
    {"window", &type_duration, BUDGET(window_ns), NONZERO_DURATION},
    {0},
};

const struct record budget_record = {budget_fields};

static int read_budget(const struct field *field, const struct value *value, void *target) {
    const struct restart_config usual = RESTART_CONFIG_DEFAULT;

    *(struct manifest_budget *)target =
        (struct manifest_budget){usual.max_restarts, usual.window_ns};
    return record_read(field->record, value, target);
}

static json_t *write_budget(const struct field *field, const void *source) {
    return write_if(((const struct manifest_budget *)source)->window_ns > 0, field, source);
}

const struct type type_budget = {read_budget, write_budget};

static const struct field degraded_boot_fields[] = {
    {"trigger", &type_name, DEGRADED(trigger_role), .required = true},
    {"fallback", &type_name, DEGRADED(fallback_role), .required = true},
    {"timeout", &type_duration, DEGRADED(timeout_ns), NONZERO_DURATION},
    {0},
};

const struct record degraded_boot_record = {degraded_boot_fields};

static int read_degraded_boot(const struct field *field, const struct value *value, void *target) {
    ((struct manifest_degraded_boot *)target)->timeout_ns = 30 * CLUSTER_SEC;
    return record_read(field->record, value, target);
}

static json_t *write_degraded_boot(const struct field *field, const void *source) {
    return write_if(((const struct manifest_degraded_boot *)source)->trigger_role, field, source);
}

const struct type type_degraded_boot = {read_degraded_boot, write_degraded_boot};

static int read_watchdog(const struct field *field, const struct value *value, void *target) {
    return type_duration.read(field, value, target);
}

static json_t *write_watchdog(const struct field *field, const void *source) {
    return *(const uint64_t *)source > 0 ? type_duration.write(field, source) : json_null();
}

const struct type type_watchdog = {read_watchdog, write_watchdog};

/* after */

static int read_roles(const struct field *field, const struct value *value, void *target) {
    struct manifest_roles *roles = target;
    size_t count = value->node->n_entries;

    int r = value_expect(value, NODE_LIST, "[role]");
    if (r < 0)
        return r;
    if (count > MANIFEST_MEMBERS_MAX)
        return value_error(value, "there are %zu roles; name each at most once", count);

    roles->items = arena_alloc(value->arena, count, sizeof(*roles->items));
    if (!roles->items)
        return error_no_memory();

    for (const struct node_entry *entry = value->node->entries; entry && r >= 0;
         entry = entry->next) {
        struct value item = value_at_entry(value, entry, roles->count);

        r = type_name.read(NULL, &item, &roles->items[roles->count++].role);
    }
    return r;
}

static json_t *write_roles(const struct field *field, const void *source) {
    const struct manifest_roles *roles = source;
    json_t *json = json_array();

    for (size_t i = 0; i < roles->count; i++)
        json = json_with_item(json, json_string(roles->items[i].role));
    return json;
}

const struct type type_roles = {read_roles, write_roles};
