#include "fitness.h"

#include <grp.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "state/disk.h"
#include "state/refusal.h"

static bool is_number(const char *text) {
    return text[strspn(text, "0123456789")] == '\0';
}

static int check_user(const char *user) {
    if (user && !is_number(user) && !getpwnam(user))
        return error_set(-ESRCH, "there is no user named \"%s\"; add that user, or name another",
                         user);
    return 0;
}

/* What we may not look at, the daemon's user still may. */
static bool may_be_program(const char *path) {
    struct stat status;

    if (stat(path, &status) < 0)
        return errno == EACCES;
    return S_ISREG(status.st_mode) && status.st_mode & 0111;
}

static bool locate(const char *name, char path[PATH_MAX]) {
    if (name[0] == '/')
        return snprintf(path, PATH_MAX, "%s", name) < PATH_MAX && may_be_program(path);

    char folders[] = MANIFEST_SEARCH_PATH;
    for (char *rest = folders; rest;)
        if (snprintf(path, PATH_MAX, "%s/%s", strsep(&rest, ":"), name) < PATH_MAX &&
            may_be_program(path))
            return true;
    return false;
}

static bool may_have_digest(const char *path, const uint8_t *sha256) {
    char pinned[CATALOG_DIGEST_SIZE], found[CATALOG_DIGEST_SIZE];

    CLEANUP(fd_close) int fd = disk_open(path);
    if (fd < 0)
        return true;

    sodium_bin2hex(pinned, sizeof(pinned), sha256, MANIFEST_DIGEST_SIZE);
    return catalog_digest_file(fd, -1, found) >= 0 && strcmp(pinned, found) == 0;
}

static int check_member(const struct manifest_member *spec, const char *catalog) {
    char path[PATH_MAX];

    int r = check_user(spec->exec ? spec->user : spec->principal.user);
    if (r < 0 || !spec->exec || strncmp(spec->exec[0], catalog, strlen(catalog)) == 0)
        return r;

    if (!locate(spec->exec[0], path))
        return error_set(-ENOENT,
                         "there is no executable %s; install it, or correct `exec`, where a "
                         "program beside the manifest starts with ./",
                         spec->exec[0]);
    if (spec->sha256 && !may_have_digest(path, spec->sha256))
        return error_set(-EKEYREJECTED,
                         "%s does not have the pinned sha256; restore the program, or put what "
                         "`sha256sum` prints in the manifest and sign it again",
                         path);
    return 0;
}

int fitness_check_clusters(const struct revision *revision, const char *catalog) {
    revision_for_each (resource, revision) {
        for (size_t i = 0; resource->manifest && i < resource->manifest->n_members; i++) {
            const struct manifest_member *spec = &resource->manifest->members[i];

            int r = check_member(spec, catalog);
            if (r < 0)
                return refusal(CLUSTER_UNSTARTABLE, r, "%s of %s: %s", spec->role, resource->name,
                               cluster_strerror(r));
        }
    }
    return 0;
}

static int check_rule(const struct policy_rule *rule) {
    int r = 0;

    for (char *const *user = rule->users; r >= 0 && *user; user++)
        r = check_user(*user);
    for (char *const *group = rule->groups; r >= 0 && *group; group++)
        if (!is_number(*group) && !getgrnam(*group))
            r = error_set(-ESRCH, "there is no group named \"%s\"; add that group, or name another",
                          *group);
    return r;
}

int fitness_check_policy(const struct policy *policy) {
    for (size_t i = 0; i < policy->n_rules; i++) {
        int r = check_rule(&policy->rules[i]);
        if (r < 0)
            return error_set(r, "the policy %s: %s", policy->name, cluster_strerror(r));
    }
    return 0;
}

static bool has_own_user(const char *user) {
    const struct passwd *entry = is_number(user) ? NULL : getpwnam(user);
    uid_t uid = entry ? entry->pw_uid : (uid_t)strtoul(user, NULL, 10);

    return uid != 0 && uid != geteuid();
}

bool fitness_is_unconfined(const struct manifest_member *spec) {
    return spec->exec && !spec->sandbox.enabled && !(spec->user && has_own_user(spec->user));
}
