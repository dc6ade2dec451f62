/*
 * A revision from files outside the catalog. A document is read once, and those bytes are verified,
 * parsed and stored. A program is read twice, and the copy must have the digest of the first time.
 */
#include "state/revision.h"

#include <dirent.h>
#include <fnmatch.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "control/enclosure.h"
#include "manifest/trust.h"
#include "state/disk.h"

#define DOCUMENTS_MAX ((size_t)RESOURCE_KINDS * STATE_RESOURCES_MAX)

char *source_locate(const char *manifest, const char *exec) {
    int folder = (int)(strrchr(manifest, '/') - manifest);
    char *path;

    exec += strncmp(exec, "./", 2) == 0 ? 2 : 0;
    return asprintf(&path, "%.*s/%s", folder, manifest, exec) < 0 ? NULL : path;
}

static int open_program(const struct resource *resource, const char *exec) {
    struct stat status;

    CLEANUP(freep) char *path = source_locate(resource->file.path, exec);
    if (!path)
        return error_no_memory();

    CLEANUP(fd_close) int fd = disk_open(path);
    if (fd < 0 && fd != -ESPIPE)
        return error_set(fd, "cannot read the program %s: %s; put it there, or correct `exec`",
                         path, error_describe(fd));
    if (fd < 0 || fstat(fd, &status) < 0 || !(status.st_mode & 0111))
        return error_set(-EACCES, "%s is not an executable file; `chmod +x` it, or correct `exec`",
                         path);
    return fd_take(&fd);
}

static int hash_program(const struct resource *resource, const char *exec, json_t *programs) {
    char digest[CATALOG_DIGEST_SIZE];

    CLEANUP(fd_close) int fd = open_program(resource, exec);
    if (fd < 0)
        return fd;

    int r = catalog_digest_file(fd, -1, digest);
    if (r < 0)
        return error_set(r, "cannot read the program %s, which may have up to 1 GiB: %s", exec,
                         error_describe(r));
    return json_object_set_new(programs, exec, json_string(digest)) < 0 ? error_no_memory() : 0;
}

static json_t *entry_new(const struct signed_file *file, uint64_t serial, const char *key,
                         json_t *value) {
    char document[CATALOG_DIGEST_SIZE], signature[CATALOG_DIGEST_SIZE];

    catalog_digest_bytes(file->text, file->text_size, document);
    catalog_digest_bytes(file->signature, file->signature_size, signature);
    return json_pack("{ss ss sI so}", "document", document, "signature", signature, "serial",
                     (json_int_t)serial, key, value);
}

static int take_cluster(struct resource *resource, const char *catalog) {
    const struct signed_file *file = &resource->file;

    int r = manifest_parse(file->path, file->text, file->text_size, &resource->manifest);
    if (r < 0)
        return r;

    resource->name = resource->manifest->name;
    resource->entry = entry_new(file, resource->manifest->serial, "programs", json_object());
    if (!resource->entry)
        return error_no_memory();

    json_t *programs = json_object_get(resource->entry, "programs");
    for (size_t i = 0; r >= 0 && i < resource->manifest->n_members; i++) {
        const struct manifest_member *spec = &resource->manifest->members[i];

        if (catalog_takes_program(spec) && !json_object_get(programs, spec->exec[0]))
            r = hash_program(resource, spec->exec[0], programs);
    }
    if (r >= 0)
        r = catalog_pin(catalog, programs, resource->manifest);
    return r < 0 ? error_set(r, "%s: %s", file->path, cluster_strerror(r)) : 0;
}

static int take_policy(struct resource *resource) {
    const struct signed_file *file = &resource->file;

    int r = policy_parse(file->path, file->text, file->text_size, &resource->policy);
    if (r < 0)
        return r;

    resource->kind = RESOURCE_POLICY;
    resource->name = resource->policy->name;
    resource->entry = entry_new(file, resource->policy->serial, "applies_to",
                                policy_scope_to_json(&resource->policy->applies_to));
    return resource->entry ? 0 : error_no_memory();
}

static int append(struct revision *revision, struct resource *resource) {
    const struct resource *twin = revision_find(revision, resource->kind, resource->name);
    size_t alike = 0;

    if (twin)
        return error_set(-EEXIST, "%s and %s both describe a %s named %s; remove or rename one",
                         twin->file.path, resource->file.path, resource_kind_name(resource->kind),
                         resource->name);

    revision_for_each (other, revision)
        alike += other->kind == resource->kind;
    if (alike == STATE_RESOURCES_MAX)
        return error_set(-E2BIG, "a revision holds at most %d %s; apply fewer", STATE_RESOURCES_MAX,
                         resource_kind_key(resource->kind));

    struct resource *grown =
        reallocarray(revision->resources, revision->n_resources + 1, sizeof(*grown));
    if (!grown)
        return error_no_memory();

    revision->resources = grown;
    grown[revision->n_resources++] = *resource;
    *resource = (struct resource){0};
    return 0;
}

int revision_add(struct revision *revision, const char *catalog, const char *trust_dir,
                 struct signed_file *file) {
    CLEANUP(resource_deinit) struct resource resource = {.file = *file};
    const struct signed_file *taken = &resource.file;
    struct signature signature;

    *file = (struct signed_file){0};
    int r = signature_parse(taken->path, taken->signature, taken->signature_size, &signature);
    if (r >= 0)
        r = trust_verify(trust_dir, &signature, taken->path, taken->text, taken->text_size, NULL);
    if (r >= 0)
        r = policy_recognize(taken->text, taken->text_size) ? take_policy(&resource)
                                                            : take_cluster(&resource, catalog);
    return r < 0 ? r : append(revision, &resource);
}

static int is_document(const struct dirent *entry) {
    return fnmatch("*.yaml", entry->d_name, FNM_PERIOD | FNM_CASEFOLD) == 0 ||
           fnmatch("*.yml", entry->d_name, FNM_PERIOD | FNM_CASEFOLD) == 0 ||
           fnmatch("*.json", entry->d_name, FNM_PERIOD | FNM_CASEFOLD) == 0;
}

/* Asked before any is read, or even listed in memory. */
static bool has_too_many_documents(const char *folder) {
    DIR *listing = opendir(folder);
    size_t count = 0;

    if (!listing)
        return false;
    for (const struct dirent *entry; count <= DOCUMENTS_MAX && (entry = readdir(listing));)
        count += (size_t)is_document(entry);
    closedir(listing);
    return count > DOCUMENTS_MAX;
}

static int add_file(struct revision *revision, const char *catalog, const char *trust_dir,
                    const char *folder, const char *name) {
    CLEANUP(signed_file_deinit) struct signed_file file = {0};
    char path[PATH_MAX];

    if (snprintf(path, sizeof(path), "%s/%s", folder, name) >= PATH_MAX)
        return error_set(-ENAMETOOLONG, "the path of %s is too long; move it", name);

    int r = signed_file_read_regular(path, &file);
    return r < 0 ? r : revision_add(revision, catalog, trust_dir, &file);
}

int revision_add_folder(struct revision *revision, const char *catalog, const char *trust_dir,
                        const char *folder) {
    struct dirent **entries;
    int r = 0;

    if (has_too_many_documents(folder))
        return error_set(-E2BIG,
                         "%s has more than the limit of %zu manifests and policies; is it the "
                         "right folder?",
                         folder, DOCUMENTS_MAX);

    int count = scandir(folder, &entries, is_document, alphasort);
    if (count < 0)
        return error_set(negative_errno(),
                         "cannot list %s: %m; name the folder that holds the manifests", folder);

    for (int i = 0; i < count; i++) {
        if (r >= 0)
            r = add_file(revision, catalog, trust_dir, folder, entries[i]->d_name);
        free(entries[i]);
    }
    free(entries);
    return r;
}

json_t *revision_to_json(const struct revision *revision) {
    json_auto_t *record = json_pack("{s{} s{}}", "clusters", "policies");

    revision_for_each (resource, revision)
        if (json_object_set(revision_entries(record, resource->kind), resource->name,
                            resource->entry) < 0)
            return NULL;
    return TAKE(record);
}

/* `only` is NULL, or has the digests that may be put as its keys. */
static bool is_wanted(const struct store *store, const json_t *only,
                      const struct catalog_item *item) {
    return (!only || json_object_get(only, item->digest)) &&
           catalog_verify(store->catalog, item) < 0;
}

/* These two return whether they had to put it, or an error. */
static int publish_bytes(struct store *store, const json_t *only, struct catalog_item item,
                         const char *data, size_t size) {
    if (!is_wanted(store, only, &item))
        return 0;

    CLEANUP(fd_close) int fd = enclosure_from_bytes(data, size);
    if (fd >= 0 && lseek(fd, 0, SEEK_SET) < 0)
        return error_errno("cannot copy %s", item.name);

    int r = fd < 0 ? fd : store_put(store, &item, fd);
    return r < 0 ? r : 1;
}

static int publish_program(struct store *store, const json_t *only, const struct resource *resource,
                           const char *exec, const json_t *digest) {
    struct catalog_item item = catalog_program(exec, digest);

    if (!is_wanted(store, only, &item))
        return 0;

    CLEANUP(fd_close) int fd = open_program(resource, exec);
    int r = fd < 0 ? fd : store_put(store, &item, fd);
    return r < 0 ? r : 1;
}

static int publish(struct store *store, const json_t *only, const struct resource *resource) {
    const struct signed_file *file = &resource->file;
    const char *exec;
    json_t *digest;

    int count = publish_bytes(store, only, catalog_document(resource->name, resource->entry),
                              file->text, file->text_size);
    if (count < 0)
        return count;

    int r = publish_bytes(store, only, catalog_signature(resource->name, resource->entry),
                          file->signature, file->signature_size);
    json_object_foreach (json_object_get(resource->entry, "programs"), exec, digest) {
        if (r < 0)
            break;
        count += r;
        r = publish_program(store, only, resource, exec, digest);
    }
    return r < 0 ? r : count + r;
}

static int publish_all(const struct revision *revision, struct store *store, const json_t *only) {
    int count = 0;

    revision_for_each (resource, revision) {
        int r = publish(store, only, resource);
        if (r < 0)
            return r;
        count += r;
    }
    return count;
}

int revision_publish(const struct revision *revision, struct store *store) {
    return publish_all(revision, store, NULL);
}

int revision_repair(const struct revision *revision, struct store *store) {
    json_auto_t *needed = catalog_list_needed(store->state);

    return needed ? publish_all(revision, store, needed) : error_no_memory();
}
