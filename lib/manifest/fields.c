/*
 * Every key of a manifest, with its bounds, its default and the rules that tie it to others.
 * schemas/manifest.schema.json and docs/manifest.md list the same keys.
 */
#include "manifest/fields.h"

#include <string.h>

#include "base/error.h"
#include "manifest/arena.h"
#include "manifest/confinement.h"
#include "manifest/supervision.h"
#include "manifest/text.h"
#include "manifest/types.h"
#include "segment/limits.h"

#define PRINCIPAL(field) offsetof(struct manifest_principal, field)
#define MEMBER(field)    offsetof(struct manifest_member, field)
#define CHANNEL(field)   offsetof(struct manifest_channel, field)
#define MANIFEST(field)  offsetof(struct manifest, field)

/* principal */

static const struct field principal_fields[] = {
    {"uid", &type_u32, PRINCIPAL(uid), .max = MANIFEST_NO_ID - 1},
    {"gid", &type_u32, PRINCIPAL(gid), .max = MANIFEST_NO_ID - 1},
    {"user", &type_user, PRINCIPAL(user)},
    {"sha256", &type_digest, PRINCIPAL(sha256)},
    {"unit", &type_unit, PRINCIPAL(unit)},
    {"key", &type_public_key, PRINCIPAL(key)},
    {0},
};

static int finish_principal(const struct value *value, void *object) {
    for (const struct field *field = principal_fields; field->key; field++)
        if (node_find(value->node, field->key))
            return 0;
    return value_error(value, "an empty principal would admit anyone; say who may join, as in "
                              "{uid: 1000}");
}

static const struct record principal_record = {principal_fields, finish_principal};

/* members */

static const struct choice caps[] = {
    {"revoke", MANIFEST_CAP_REVOKE},   {"read", MANIFEST_CAP_READ},
    {"control", MANIFEST_CAP_CONTROL}, {"call", MANIFEST_CAP_CALL},
    {"create", MANIFEST_CAP_CREATE},   {0},
};

static bool is_spawned(const void *object) {
    return ((const struct manifest_member *)object)->exec;
}

static bool is_outside(const void *object) {
    return !is_spawned(object);
}

static bool is_awaited(const void *object) {
    return is_spawned(object) || ((const struct manifest_member *)object)->required;
}

static const struct condition spawned = {is_spawned, "on a member without 'exec'"};
static const struct condition outside = {is_outside, "on a member with 'exec'"};
static const struct condition awaited = {is_awaited, "on an optional member without 'exec'"};

static const struct field member_fields[] = {
    {"exec", &type_command, MEMBER(exec)},
    {"sha256", &type_digest, MEMBER(sha256), .only = &spawned},
    {"user", &type_user, MEMBER(user), .only = &spawned},
    {"env", &type_environment, MEMBER(env), .only = &spawned},
    {"sandbox", &type_sandbox, MEMBER(sandbox), .record = &sandbox_record, .only = &spawned},
    {"limits", &type_limits, MEMBER(limits), .record = &limits_record, .only = &spawned},
    {"principal", &type_record, MEMBER(principal), .record = &principal_record, .only = &outside},
    {"caps", &type_flags, MEMBER(caps), .choices = caps},
    {"required", &type_bool, MEMBER(required)},
    {"instances", &type_u32, MEMBER(instances), .min = 1, .max = MANIFEST_INSTANCES_MAX},
    {"ready_timeout", &type_duration, MEMBER(ready_timeout_ns), NONZERO_DURATION, .only = &awaited},
    {"stop_timeout", &type_duration, MEMBER(stop_timeout_ns), ANY_DURATION, .only = &spawned},
    {"after", &type_roles, MEMBER(after), .only = &spawned},
    {"ready", &type_choice, MEMBER(ready), .choices = ready_choices, .only = &spawned},
    {"watchdog", &type_watchdog, MEMBER(watchdog_ns), .min = MANIFEST_WATCHDOG_MIN_NS,
     .max = DURATION_MAX, .only = &spawned},
    {"standby", &type_bool, MEMBER(standby), .only = &spawned},
    {"restart", &type_record, MEMBER(restart), .record = &restart_record, .only = &spawned},
    {"quarantine", &type_quarantine, MEMBER(quarantine), .record = &quarantine_record,
     .only = &spawned},
    {0},
};

static const struct manifest_member member_defaults = {
    .required = true,
    .instances = 1,
    .ready_timeout_ns = 30 * CLUSTER_SEC,
    .env = (char *[]){NULL},
    .stop_timeout_ns = 5 * CLUSTER_SEC,
    .restart.config = RESTART_CONFIG_DEFAULT,
    .principal = {.uid = MANIFEST_NO_ID, .gid = MANIFEST_NO_ID},
};

static int finish_member(const struct value *value, void *object) {
    if (is_outside(object) && !node_find(value->node, "principal"))
        return value_error(value, "a member needs 'exec' to be started, or 'principal' to join "
                                  "from outside; add one");
    return 0;
}

static const struct record member_record = {member_fields, finish_member};

static int read_member(const struct value *members, const struct node_entry *entry,
                       struct manifest_member *member) {
    struct value value = value_at_entry(members, entry, 0);
    struct value role = *members;

    role.node = entry->key;
    if (key_is_extension(value.key))
        return value_error(&role,
                           "'%s' could be a role or a template; rename the role, or move the "
                           "template to the top level",
                           TEXT_SHOWN(value.key));

    *member = member_defaults;
    int r = type_name.read(NULL, &role, &member->role);
    return r < 0 ? r : record_read(&member_record, &value, member);
}

static int read_members(const struct field *field, const struct value *value, void *target) {
    struct manifest *manifest = target;
    size_t count = value->node->n_entries;

    int r = value_expect(value, NODE_MAP, "{role: {exec: [program]}}");
    if (r < 0)
        return r;
    if (count == 0 || count > MANIFEST_MEMBERS_MAX)
        return value_error(value, "there are %zu members; declare 1 to %d, indented below this key",
                           count, MANIFEST_MEMBERS_MAX);

    manifest->members = arena_alloc(value->arena, count, sizeof(*manifest->members));
    if (!manifest->members)
        return error_no_memory();

    for (const struct node_entry *entry = value->node->entries; entry && r >= 0;
         entry = entry->next)
        r = read_member(value, entry, &manifest->members[manifest->n_members++]);
    return r;
}

static json_t *write_members(const struct field *field, const void *source) {
    const struct manifest *manifest = source;
    json_t *json = json_object();

    for (size_t i = 0; i < manifest->n_members; i++)
        json = json_with_key(json, manifest->members[i].role,
                             record_write(field->record, &manifest->members[i]));
    return json;
}

static const struct type type_members = {read_members, write_members};

/* channels */

static const struct field channel_fields[] = {
    {"host", &type_name, CHANNEL(host_role), .required = true},
    {"guest", &type_name, CHANNEL(guest_role), .required = true},
    {"max_payload", &type_size, CHANNEL(max_payload), .min = SEGMENT_PAYLOAD_MIN,
     .max = SEGMENT_PAYLOAD_MAX},
    {0},
};

static const struct manifest_channel channel_defaults = {.max_payload = SEGMENT_PAYLOAD_DEFAULT};

static const struct record channel_record = {channel_fields};

static int read_channels(const struct field *field, const struct value *value, void *target) {
    struct manifest *manifest = target;
    size_t count = value->node->n_entries;

    int r = value_expect(value, NODE_LIST, "[{host: role, guest: role}]");
    if (r < 0)
        return r;
    if (count > MANIFEST_CHANNELS_MAX)
        return value_error(value, "there are %zu channels; declare at most %d", count,
                           MANIFEST_CHANNELS_MAX);

    manifest->channels = arena_alloc(value->arena, count, sizeof(*manifest->channels));
    if (!manifest->channels)
        return error_no_memory();

    for (const struct node_entry *entry = value->node->entries; entry && r >= 0;
         entry = entry->next) {
        struct value item = value_at_entry(value, entry, manifest->n_channels);
        struct manifest_channel *channel = &manifest->channels[manifest->n_channels++];

        *channel = channel_defaults;
        r = record_read(field->record, &item, channel);
    }
    return r;
}

static json_t *write_channels(const struct field *field, const void *source) {
    const struct manifest *manifest = source;
    json_t *json = json_array();

    for (size_t i = 0; i < manifest->n_channels; i++)
        json = json_with_item(json, record_write(field->record, &manifest->channels[i]));
    return json;
}

static const struct type type_channels = {read_channels, write_channels};

/* The top level. Members and channels each fill in two fields, so they take the whole manifest. */

static const struct field manifest_fields[] = {
    {"version", &type_u32, MANIFEST(version), .required = true, .max = MANIFEST_VERSION},
    {"name", &type_name, MANIFEST(name), .required = true},
    {"serial", &type_u64, MANIFEST(serial), .max = INT64_MAX},
    {"quiesce_timeout", &type_duration, MANIFEST(quiesce_timeout_ns), ANY_DURATION},
    {"strategy", &type_choice, MANIFEST(strategy), .choices = strategy_choices},
    {"restart", &type_budget, MANIFEST(restart), .record = &budget_record},
    {"degraded_boot", &type_degraded_boot, MANIFEST(degraded_boot),
     .record = &degraded_boot_record},
    {"members", &type_members, .required = true, .record = &member_record},
    {"channels", &type_channels, .record = &channel_record},
    {0},
};

const struct manifest manifest_defaults = {.quiesce_timeout_ns = 100 * CLUSTER_MSEC};

const struct record manifest_record = {manifest_fields};
