/*
 * The input is a manifest or a policy. A refusal names its place. What is accepted keeps the
 * promises of its header, and means the same when written as JSON or saved with CRLF and a mark.
 */
#include "fuzz/fuzz.h"
#include "manifest/diff.h"
#include "manifest/policy.h"

static void check_manifest(const struct manifest *manifest) {
    size_t place[MANIFEST_MEMBERS_MAX] = {0}; /* in the order of starting, from 1 */
    size_t count = manifest->n_members;

    demand(manifest_name_is_valid(manifest->name) && count >= 1 && count <= MANIFEST_MEMBERS_MAX);
    for (size_t i = 0; i < count; i++) {
        demand(manifest->order[i] < count && place[manifest->order[i]] == 0);
        place[manifest->order[i]] = i + 1;
    }

    for (size_t i = 0; i < count; i++) {
        const struct manifest_member *member = &manifest->members[i];
        size_t steps = 0;

        demand(manifest_name_is_valid(member->role));
        demand(manifest_find_member(manifest, member->role) == member);
        demand(member->instances >= 1 && member->instances <= MANIFEST_INSTANCES_MAX);
        for (size_t k = 0; k < member->after.count; k++)
            demand(place[member->after.items[k].index] < place[i]);
        for (; member; member = member->restart.fallback)
            demand(++steps <= count);
    }

    for (size_t i = 0; i < manifest->n_channels; i++) {
        const struct manifest_channel *channel = &manifest->channels[i];

        demand(channel->host < count && channel->guest < count && channel->host != channel->guest);
    }

    CLEANUP(manifest_diff_deinit) struct manifest_diff diff = {0};
    demand(manifest_diff(manifest, manifest, &diff) == 0 && manifest_diff_is_empty(&diff));
}

/* NULL if it is refused. */
static json_t *meaning_of(const void *data, size_t size) {
    CLEANUP(manifest_freep) struct manifest *manifest = NULL;
    CLEANUP(policy_freep) struct policy *policy = NULL;

    int r = policy_recognize(data, size) ? policy_parse("f", data, size, &policy)
                                         : manifest_parse("f", data, size, &manifest);
    if (r < 0) {
        const char *text = cluster_strerror(r);
        char *end;

        demand(r == -EINVAL || r == -EFBIG);
        demand(strncmp(text, "f:", 2) == 0 && strtoul(text + 2, &end, 10) > 0);
        demand(*end == ':' && strtoul(end + 1, &end, 10) > 0 && *end == ':');
        demand_explained(r);
        return NULL;
    }

    if (manifest)
        check_manifest(manifest);

    json_t *meaning = manifest ? manifest_to_json(manifest) : policy_to_json(policy);
    demand(meaning);
    return meaning;
}

static void demand_meaning(const json_t *expected, const char *text, size_t size) {
    json_auto_t *meaning = meaning_of(text, size);

    demand(json_equal(meaning, expected));
}

static void demand_same_from_windows(const json_t *expected, const uint8_t *data, size_t size) {
    CLEANUP(freep) char *text = malloc(2 * size + 4);
    char *end = stpcpy(text, "\xef\xbb\xbf");

    for (size_t i = 0; i < size; i++) {
        if (data[i] == '\n')
            *end++ = '\r';
        *end++ = (char)data[i];
    }
    demand_meaning(expected, text, (size_t)(end - text));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    json_auto_t *meaning = meaning_of(data, size);
    if (!meaning)
        return 0;

    CLEANUP(freep) char *json = json_dumps(meaning, JSON_ENSURE_ASCII | JSON_INDENT(size % 3));
    demand(json);
    demand_meaning(meaning, json, strlen(json));

    if (!memchr(data, '\0', size) && !memchr(data, '\r', size))
        demand_same_from_windows(meaning, data, size);
    return 0;
}
