/* From bytes to a manifest: the version first, then the keys, then the roles that they refer to. */
#include "manifest/manifest.h"

#include <string.h>

#include "base/error.h"
#include "manifest/arena.h"
#include "manifest/fields.h"
#include "manifest/policy.h"
#include "manifest/relations.h"
#include "manifest/types.h"

static int resolve_channel(struct manifest *manifest, const struct value *value) {
    struct manifest_channel *channel = &manifest->channels[value->index];
    struct value host = value_at_key(value, "host");
    struct value guest = value_at_key(value, "guest");

    int r = relations_find_role(manifest, &host, &channel->host);
    if (r >= 0)
        r = relations_find_role(manifest, &guest, &channel->guest);
    if (r < 0)
        return r;

    if (channel->host == channel->guest)
        return value_error(value, "'%s' is both host and guest; name two different roles",
                           channel->host_role);

    for (size_t i = 0; i < value->index; i++)
        if (manifest->channels[i].host == channel->host &&
            manifest->channels[i].guest == channel->guest)
            return value_error(value,
                               "a duplicate of channels[%zu], from '%s' to '%s'; keep only one", i,
                               channel->host_role, channel->guest_role);

    manifest->members[channel->host].n_channels++;
    manifest->members[channel->guest].n_channels++;
    return 0;
}

static int resolve_channels(struct manifest *manifest, const struct value *root) {
    struct value channels = value_at_key(root, "channels");
    size_t index = 0;
    int r = 0;

    if (!channels.node)
        return 0;

    for (const struct node_entry *entry = channels.node->entries; entry && r >= 0;
         entry = entry->next) {
        struct value channel = value_at_entry(&channels, entry, index++);

        r = resolve_channel(manifest, &channel);
    }
    return r;
}

static int read_document(struct manifest *manifest, const struct document *document) {
    struct value root = {.node = document->root, .path = document->path, .arena = &manifest->arena};

    if (!root.node)
        return error_set(-EINVAL,
                         "%s:1:1: the manifest is empty; it needs version, name and members",
                         document->path);

    if (policy_is_meant(root.node))
        return value_error(&root, "this is a policy, where a manifest is needed; put it in force "
                                  "with `clusterctl apply` or `clusterd --manifest`");

    int r = value_check_version(&root, "manifest", MANIFEST_VERSION);
    if (r >= 0)
        r = record_read(&manifest_record, &root, manifest);
    if (r >= 0)
        r = resolve_channels(manifest, &root);
    return r < 0 ? r : relations_resolve(manifest, &root);
}

int manifest_parse(const char *path, const void *data, size_t size, struct manifest **manifestp) {
    if (size > MANIFEST_SIZE_MAX)
        return error_set(-EFBIG, "%s is larger than the limit of %u MiB; split the cluster", path,
                         (unsigned)(MANIFEST_SIZE_MAX / MIB));

    CLEANUP(manifest_freep) struct manifest *manifest = malloc(sizeof(*manifest));
    if (!manifest)
        return error_no_memory();
    *manifest = manifest_defaults;

    CLEANUP(document_deinit) struct document document = {0};
    int r = document_parse(&document, path, data, size);
    if (r >= 0)
        r = read_document(manifest, &document);
    if (r < 0)
        return r;

    crypto_hash_sha256(manifest->digest, data, size);
    *manifestp = TAKE(manifest);
    return 0;
}

void manifest_free(struct manifest *manifest) {
    if (!manifest)
        return;

    arena_free(manifest->arena);
    free(manifest);
}

const struct manifest_member *manifest_find_member(const struct manifest *manifest,
                                                   const char *role) {
    for (size_t i = 0; i < manifest->n_members; i++)
        if (strcmp(manifest->members[i].role, role) == 0)
            return &manifest->members[i];
    return NULL;
}

json_t *manifest_to_json(const struct manifest *manifest) {
    return record_write(&manifest_record, manifest);
}
