/*
 * Manifests are compared in their JSON form, which has every key that has an effect. A key that is
 * added to the format is thus compared without a word here, and restarts its member unless listed.
 */
#include "manifest/diff.h"

#include <string.h>

#include "base/error.h"

/* A process cannot tell when one of these changes. */
static const char *const adjustable_keys[] = {
    "after",         "caps",     "fallback", "instances", "quarantine",   "ready",
    "ready_timeout", "required", "restart",  "standby",   "stop_timeout",
};

static const char *const uncompared_keys[] = {"channels", "members", "serial", "version"};

static bool is_among(const char *key, const char *const *keys, size_t n_keys) {
    for (size_t i = 0; i < n_keys; i++)
        if (strcmp(key, keys[i]) == 0)
            return true;
    return false;
}

/* Of two arrays of strings. Returns 1, 0 or an error. */
static int is_subset(const json_t *some, const json_t *all) {
    json_auto_t *set = json_object();
    const json_t *item;
    size_t i;

    json_array_foreach (all, i, item)
        if (json_object_set_new(set, json_string_value(item), json_true()) < 0)
            return error_no_memory();
    json_array_foreach (some, i, item)
        if (!json_object_get(set, json_string_value(item)))
            return 0;
    return 1;
}

static int is_same_set(const json_t *a, const json_t *b) {
    int r = is_subset(a, b);

    return r > 0 ? is_subset(b, a) : r;
}

static int is_same_sandbox(json_t *a, const json_t *b) {
    const char *key;
    json_t *value;
    int same = json_object_size(a) == json_object_size(b);

    json_object_foreach (a, key, value)
        if (same > 0)
            same = json_is_array(value) ? is_same_set(value, json_object_get(b, key))
                                        : json_equal(value, json_object_get(b, key));
    return same;
}

static int means_the_same(const char *key, json_t *a, const json_t *b) {
    if (strcmp(key, "sandbox") == 0)
        return is_same_sandbox(a, b);
    return strcmp(key, "after") == 0 ? is_same_set(a, b) : json_equal(a, b);
}

static int list_differences(json_t *before, json_t *after, json_t *keys) {
    const char *key;
    json_t *value;

    json_auto_t *all = json_copy(after);
    if (json_object_update_missing(all, before) < 0)
        return error_no_memory();

    json_object_foreach (all, key, value) {
        if (is_among(key, uncompared_keys, ARRAY_SIZE(uncompared_keys)))
            continue;

        int same = means_the_same(key, json_object_get(before, key), json_object_get(after, key));
        if (same < 0)
            return same;
        if (!same && json_array_append_new(keys, json_string(key)) < 0)
            return error_no_memory();
    }
    return 0;
}

static enum change weigh(const struct role_diff *role) {
    const json_t *key;
    size_t i;

    /* Only one that is to notify is started with a socket for that. */
    if ((role->before->ready == MANIFEST_READY_NOTIFY) !=
        (role->after->ready == MANIFEST_READY_NOTIFY))
        return CHANGE_RESTART;

    json_array_foreach (role->keys, i, key)
        if (!is_among(json_string_value(key), adjustable_keys, ARRAY_SIZE(adjustable_keys)))
            return CHANGE_RESTART;
    return json_array_size(role->keys) > 0 ? CHANGE_ADJUST : CHANGE_NONE;
}

static void pair_roles(const struct manifest *before, const struct manifest *after,
                       struct manifest_diff *diff) {
    for (size_t i = 0; i < after->n_members; i++) {
        const struct manifest_member *spec = &after->members[i];

        diff->roles[diff->n_roles++] = (struct role_diff){
            spec->role, manifest_find_member(before, spec->role), spec, CHANGE_ADD};
    }
    for (size_t i = 0; i < before->n_members; i++) {
        const struct manifest_member *spec = &before->members[i];

        if (!manifest_find_member(after, spec->role))
            diff->roles[diff->n_roles++] =
                (struct role_diff){spec->role, spec, NULL, CHANGE_REMOVE};
    }
}

static int compare_role(struct role_diff *role, const json_t *before, const json_t *after) {
    role->keys = json_array();
    if (!role->keys)
        return error_no_memory();
    if (!role->before || !role->after)
        return 0;

    int r = list_differences(json_object_get(json_object_get(before, "members"), role->role),
                             json_object_get(json_object_get(after, "members"), role->role),
                             role->keys);
    if (r >= 0 && role->before->is_fallback != role->after->is_fallback &&
        json_array_append_new(role->keys, json_string("fallback")) < 0)
        r = error_no_memory();
    role->change = weigh(role);
    return r;
}

static const struct manifest_channel *find_channel(const struct manifest *manifest,
                                                   const struct manifest_channel *like) {
    for (size_t i = 0; i < manifest->n_channels; i++)
        if (strcmp(manifest->channels[i].host_role, like->host_role) == 0 &&
            strcmp(manifest->channels[i].guest_role, like->guest_role) == 0)
            return &manifest->channels[i];
    return NULL;
}

static void compare_channels(const struct manifest *before, const struct manifest *after,
                             struct manifest_diff *diff) {
    for (size_t i = 0; i < after->n_channels; i++) {
        const struct manifest_channel *spec = &after->channels[i];
        const struct manifest_channel *former = find_channel(before, spec);
        enum change change = CHANGE_ADD;

        if (former)
            change = former->max_payload == spec->max_payload ? CHANGE_NONE : CHANGE_RESTART;
        diff->channels[diff->n_channels++] =
            (struct channel_diff){spec->host_role, spec->guest_role, former, spec, change};
    }
    for (size_t i = 0; i < before->n_channels; i++) {
        const struct manifest_channel *spec = &before->channels[i];

        if (!find_channel(after, spec))
            diff->channels[diff->n_channels++] =
                (struct channel_diff){spec->host_role, spec->guest_role, spec, NULL, CHANGE_REMOVE};
    }
}

/* Whether the roles that both have start in the same order. */
static bool keeps_order(const struct manifest *before, const struct manifest *after,
                        const struct manifest_diff *diff) {
    size_t position = 0;

    for (size_t i = 0; i < after->n_members; i++) {
        const struct manifest_member *former = diff->roles[after->order[i]].before;

        while (former && &before->members[before->order[position]] != former)
            if (++position == before->n_members)
                return false;
    }
    return true;
}

static int compare_cluster(const struct manifest *before, const struct manifest *after,
                           struct manifest_diff *diff) {
    json_auto_t *former = manifest_to_json(before);
    json_auto_t *latter = manifest_to_json(after);

    int r = former && latter ? list_differences(former, latter, diff->keys) : error_no_memory();
    for (size_t i = 0; r >= 0 && i < diff->n_roles; i++)
        r = compare_role(&diff->roles[i], former, latter);

    if (r >= 0 && after->strategy != STRATEGY_ONE_FOR_ONE && !keeps_order(before, after, diff) &&
        json_array_append_new(diff->keys, json_string("members")) < 0)
        return error_no_memory();
    return r;
}

int manifest_diff(const struct manifest *before, const struct manifest *after,
                  struct manifest_diff *diff) {
    static const struct manifest nothing;
    bool both = before && after;
    int r = 0;

    before = before ? before : &nothing;
    after = after ? after : &nothing;
    *diff = (struct manifest_diff){
        .roles = calloc(before->n_members + after->n_members + 1, sizeof(struct role_diff)),
        .channels = calloc(before->n_channels + after->n_channels + 1, sizeof(struct channel_diff)),
        .keys = json_array(),
    };
    if (!diff->roles || !diff->channels || !diff->keys)
        return error_no_memory();

    pair_roles(before, after, diff);
    compare_channels(before, after, diff);
    if (both)
        return compare_cluster(before, after, diff);

    for (size_t i = 0; r >= 0 && i < diff->n_roles; i++)
        r = compare_role(&diff->roles[i], NULL, NULL);
    return r;
}

void manifest_diff_deinit(struct manifest_diff *diff) {
    for (size_t i = 0; i < diff->n_roles; i++)
        json_decref(diff->roles[i].keys);
    free(diff->roles);
    free(diff->channels);
    json_decref(diff->keys);
    *diff = (struct manifest_diff){0};
}

bool manifest_diff_is_empty(const struct manifest_diff *diff) {
    for (size_t i = 0; i < diff->n_roles; i++)
        if (diff->roles[i].change != CHANGE_NONE)
            return false;
    for (size_t i = 0; i < diff->n_channels; i++)
        if (diff->channels[i].change != CHANGE_NONE)
            return false;
    return json_array_size(diff->keys) == 0;
}

bool manifest_diff_has_key(const json_t *keys, const char *key) {
    const json_t *item;
    size_t i;

    json_array_foreach (keys, i, item)
        if (strcmp(json_string_value(item), key) == 0)
            return true;
    return false;
}

const char *change_name(enum change change) {
    static const char *const names[] = {
        [CHANGE_NONE] = "none", [CHANGE_ADJUST] = "adjust", [CHANGE_RESTART] = "restart",
        [CHANGE_ADD] = "add",   [CHANGE_REMOVE] = "remove",
    };

    return names[change];
}
