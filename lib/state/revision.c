/* Loading a revision from the catalog. Each thing that can be wrong has its code and remedy. */
#include "state/revision.h"

#include <string.h>

#include "manifest/trust.h"
#include "state/refusal.h"

void resource_deinit(struct resource *resource) {
    manifest_free(TAKE(resource->manifest));
    policy_free(TAKE(resource->policy));
    json_decref(TAKE(resource->entry));
    signed_file_deinit(&resource->file);
}

void revision_deinit(struct revision *revision) {
    revision_for_each (resource, revision)
        resource_deinit(resource);
    free(revision->resources);
    *revision = (struct revision){0};
}

const struct resource *revision_find(const struct revision *revision, enum resource_kind kind,
                                     const char *name) {
    revision_for_each (resource, revision)
        if (resource->kind == kind && strcmp(resource->name, name) == 0)
            return resource;
    return NULL;
}

static int read_files(struct resource *resource, const char *catalog, const char *name) {
    struct catalog_item document = catalog_document(name, resource->entry);
    struct catalog_item signature = catalog_signature(name, resource->entry);
    struct signed_file *file = &resource->file;
    char path[PATH_MAX];

    int r = catalog_path(catalog, &document, path);
    if (r >= 0)
        r = catalog_read(catalog, &document, MANIFEST_SIZE_MAX, &file->text, &file->text_size);
    if (r >= 0)
        r = catalog_read(catalog, &signature, SIGNATURE_SIZE_MAX, &file->signature,
                         &file->signature_size);
    if (r < 0)
        return r;

    file->path = strdup(path);
    return file->path ? 0 : error_no_memory();
}

static int verify(const struct signed_file *file, const char *trust_dir) {
    struct signature signature;

    int r = signature_parse(file->path, file->signature, file->signature_size, &signature);
    if (r >= 0)
        r = trust_verify(trust_dir, &signature, file->path, file->text, file->text_size, NULL);
    if (r < 0)
        return refusal(SIGNATURE_REFUSED, r, "%s; what is signed anew needs `clusterctl apply DIR`",
                       cluster_strerror(r));
    return 0;
}

static int parse(struct resource *resource, const char *catalog, const char *name) {
    const struct signed_file *file = &resource->file;
    json_int_t serial = json_integer_value(json_object_get(resource->entry, "serial"));
    bool is_policy = resource->kind == RESOURCE_POLICY;

    int r = is_policy
                ? policy_parse(file->path, file->text, file->text_size, &resource->policy)
                : manifest_parse(file->path, file->text, file->text_size, &resource->manifest);
    if (r < 0)
        return r;

    resource->name = is_policy ? resource->policy->name : resource->manifest->name;
    if (strcmp(resource->name, name) != 0 ||
        (uint64_t)serial != (is_policy ? resource->policy->serial : resource->manifest->serial))
        return error_set(-EUCLEAN, "%s does not have the name and serial that the state records",
                         file->path);
    return is_policy ? 0
                     : catalog_pin(catalog, json_object_get(resource->entry, "programs"),
                                   resource->manifest);
}

/* The state is not signed, so it may repeat a policy's binding but not choose it. */
static int check_binding(const struct resource *resource) {
    const json_t *recorded = json_object_get(resource->entry, "applies_to");
    json_auto_t *declared = policy_scope_to_json(&resource->policy->applies_to);

    if (!declared)
        return error_no_memory();
    if (!json_equal(recorded, declared))
        return refusal(POLICY_UNBOUND, -EUCLEAN,
                       "the state records %s `applies_to` for the policy %s; `clusterctl apply "
                       "DIR` records the signed one",
                       recorded ? "another" : "no", resource->name);
    return 0;
}

int resource_load(struct resource *resource, const char *catalog, const char *trust_dir,
                  enum resource_kind kind, const char *name, json_t *entry) {
    *resource = (struct resource){.kind = kind, .entry = json_incref(entry)};

    int r = read_files(resource, catalog, name);
    if (r >= 0 && trust_dir)
        r = verify(&resource->file, trust_dir);
    if (r < 0)
        return r;

    r = parse(resource, catalog, name);
    if (r < 0 && r != -ENOMEM)
        return refusal(DOCUMENT_INVALID, r, "the %s %s: %s; `clusterctl apply DIR` replaces it",
                       resource_kind_name(kind), name, cluster_strerror(r));
    return r >= 0 && resource->policy ? check_binding(resource) : r;
}

int revision_load(struct revision *revision, const char *catalog, const char *trust_dir,
                  const json_t *record) {
    size_t count = revision->n_resources +
                   json_object_size(revision_entries(record, RESOURCE_CLUSTER)) +
                   json_object_size(revision_entries(record, RESOURCE_POLICY));
    const char *name;
    json_t *entry;

    struct resource *grown = reallocarray(revision->resources, count + 1, sizeof(*grown));
    if (!grown)
        return error_no_memory();
    revision->resources = grown;

    for (enum resource_kind kind = 0; kind < RESOURCE_KINDS; kind++) {
        json_object_foreach (revision_entries(record, kind), name, entry) {
            if (revision_find(revision, kind, name))
                continue;

            int r = resource_load(&grown[revision->n_resources++], catalog, trust_dir, kind, name,
                                  entry);
            if (r < 0)
                return r;
        }
    }
    return 0;
}

int revision_verify_programs(const struct revision *revision, const char *catalog) {
    const char *exec;
    json_t *digest;

    revision_for_each (resource, revision) {
        json_object_foreach (json_object_get(resource->entry, "programs"), exec, digest) {
            struct catalog_item item = catalog_program(exec, digest);

            int r = catalog_verify(catalog, &item);
            if (r < 0)
                return r;
        }
    }
    return 0;
}
