/* The files that the daemon is started with, which may be policies as well as manifests. */
#include "api/operations.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/fd.h"
#include "manifest/trust.h"

#define SERIAL_FORMAT    "libcluster policy serial 1\n"
#define SERIAL_SUFFIX    ".policy"
#define SERIAL_NAME_SIZE (CONTROL_NAME_SIZE + sizeof(SERIAL_SUFFIX))
#define SERIAL_TEXT_SIZE 64

struct startup {
    struct api *api;
    const char **manifests;
    size_t n_manifests;
    struct policy **policies;
    size_t n_policies;
};

static void startup_deinit(struct startup *startup) {
    while (startup->n_policies > 0)
        policy_free(startup->policies[--startup->n_policies]);
    free(startup->policies);
    free(startup->manifests);
}

static int check_serial(const struct runtime *runtime, const struct policy *policy) {
    char name[SERIAL_NAME_SIZE];
    char text[SERIAL_TEXT_SIZE];
    char *end = NULL;
    uint64_t highest = 0;

    snprintf(name, sizeof(name), "%s" SERIAL_SUFFIX, policy->name);
    ssize_t size = fd_read_text_at(runtime->history, name, text, sizeof(text));
    if (size == -ENOENT)
        return 0;
    if (size > 0 && strncmp(text, SERIAL_FORMAT, strlen(SERIAL_FORMAT)) == 0)
        highest = strtoull(text + strlen(SERIAL_FORMAT), &end, 10);
    if (!end || *end != '\n')
        return error_set(
            -EUCLEAN,
            "%s/history/%s is unreadable or not of version 1; removing it forgets that "
            "policy's serial",
            runtime->path, name);

    if (policy->serial < highest)
        return error_set(-ESTALE,
                         "the policy %s has serial %" PRIu64 ", but serial %" PRIu64 " was already "
                         "accepted; use the newer one, or raise `serial` and sign it again",
                         policy->name, policy->serial, highest);
    return 0;
}

static int store_serial(const struct runtime *runtime, const struct policy *policy) {
    char name[SERIAL_NAME_SIZE];
    char text[SERIAL_TEXT_SIZE];

    snprintf(name, sizeof(name), "%s" SERIAL_SUFFIX, policy->name);
    snprintf(text, sizeof(text), SERIAL_FORMAT "%" PRIu64 "\n", policy->serial);
    return runtime_store(runtime, name, text, strlen(text));
}

static int add_policy(struct startup *startup, const struct signed_file *file) {
    struct policy *policy;

    int r = policy_parse(file->path, file->text, file->text_size, &policy);
    if (r < 0)
        return r;

    startup->policies[startup->n_policies++] = policy;
    for (size_t i = 0; i + 1 < startup->n_policies; i++)
        if (strcmp(startup->policies[i]->name, policy->name) == 0)
            return error_set(-EEXIST, "%s is a second policy named %s; leave one out, or rename it",
                             file->path, policy->name);
    return check_serial(startup->api->registry->runtime, policy);
}

static int add_file(struct startup *startup, const char *path) {
    CLEANUP(signed_file_deinit) struct signed_file file = {0};
    struct signature signature;

    int r = signed_file_read(path, &file);
    if (r >= 0)
        r = signature_parse(file.path, file.signature, file.signature_size, &signature);
    if (r >= 0)
        r = trust_verify(startup->api->trust_dir, &signature, file.path, file.text, file.text_size,
                         NULL);
    if (r < 0)
        return r;
    if (policy_recognize(file.text, file.text_size))
        return add_policy(startup, &file);

    startup->manifests[startup->n_manifests++] = path;
    return 0;
}

static int enforce(const struct startup *startup) {
    CLEANUP(authority_freep) struct authority *authority = NULL;

    int r = authority_prepare((const struct policy *const *)startup->policies, startup->n_policies,
                              &authority);
    for (size_t i = 0; r >= 0 && i < startup->n_policies; i++)
        r = store_serial(startup->api->registry->runtime, startup->policies[i]);
    if (r >= 0)
        authority_commit(startup->api, TAKE(authority));
    return r;
}

int start_from_files(struct api *api, const char *const *paths, size_t n_paths) {
    CLEANUP(startup_deinit)
    struct startup startup = {
        .api = api,
        .manifests = calloc(n_paths + 1, sizeof(const char *)),
        .policies = calloc(n_paths + 1, sizeof(struct policy *)),
    };
    int r = startup.manifests && startup.policies ? 0 : error_no_memory();

    for (size_t i = 0; r >= 0 && i < n_paths; i++)
        r = add_file(&startup, paths[i]);
    if (r >= 0)
        r = enforce(&startup);
    return r < 0 ? r : create_at_start(api, startup.manifests, startup.n_manifests);
}
