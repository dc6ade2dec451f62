#include "supervisor/landlock.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/landlock.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"

/* These are newer than the oldest headers that we build with. */
#define ACCESS_TRUNCATE (UINT64_C(1) << 14)
#define SCOPE_SIGNAL    (UINT64_C(1) << 1)

struct ruleset_attributes {
    uint64_t files;
    uint64_t network;
    uint64_t scopes;
};

#define ACCESS_READ \
    (LANDLOCK_ACCESS_FS_EXECUTE | LANDLOCK_ACCESS_FS_READ_FILE | LANDLOCK_ACCESS_FS_READ_DIR)
#define ACCESS_WRITE (~(LANDLOCK_ACCESS_FS_MAKE_CHAR | LANDLOCK_ACCESS_FS_MAKE_BLOCK))
#define ACCESS_OF_FILES                                                                          \
    (LANDLOCK_ACCESS_FS_EXECUTE | LANDLOCK_ACCESS_FS_READ_FILE | LANDLOCK_ACCESS_FS_WRITE_FILE | \
     ACCESS_TRUNCATE)

/* What hardly a program runs without, and what gives nothing away. */
static const struct {
    const char *path;
    uint64_t access;
} essentials[] = {
    {"/dev/null", ACCESS_WRITE},
    {"/dev/zero", ACCESS_READ},
    {"/dev/urandom", ACCESS_READ},
    {"/etc/ld.so.cache", ACCESS_READ},
};

struct ruleset {
    int fd;
    uint64_t handled;
    const char *runtime_path;
};

int landlock_probe(void) {
    long version = syscall(SYS_landlock_create_ruleset, NULL, 0, LANDLOCK_CREATE_RULESET_VERSION);

    if (version < 0)
        return error_errno("use Linux 5.13 or later with landlock in its lsm= list; Landlock is "
                           "not available");
    return (int)version;
}

static int allow(const struct ruleset *ruleset, const char *path, uint64_t resolve,
                 uint64_t access) {
    struct open_how how = {.flags = O_PATH | O_CLOEXEC, .resolve = resolve};
    struct stat status;

    CLEANUP(fd_close) int fd = (int)syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof(how));
    if (fd < 0 && errno == ELOOP)
        return error_set(
            -ELOOP,
            "cannot open %s for the sandbox: a symbolic link has appeared on the way; remove it",
            path);
    if (fd < 0 || fstat(fd, &status) < 0)
        return error_errno("cannot open %s for the sandbox", path);

    struct landlock_path_beneath_attr rule = {
        .allowed_access =
            access & ruleset->handled & (S_ISDIR(status.st_mode) ? UINT64_MAX : ACCESS_OF_FILES),
        .parent_fd = fd,
    };
    if (syscall(SYS_landlock_add_rule, ruleset->fd, LANDLOCK_RULE_PATH_BENEATH, &rule, 0) < 0)
        return error_errno("cannot add %s to the sandbox", path);
    return 0;
}

/* An entry that vanishes or is closed to us meanwhile is only one less to allow. */
static int allow_entries_beside(const struct ruleset *ruleset, const char *way, size_t length) {
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%.*s/", (int)length, way);
    DIR *folder = opendir(path);
    if (!folder)
        return error_errno("cannot list %s for the sandbox", path);

    for (struct dirent *entry; (entry = readdir(folder));) {
        snprintf(path + length + 1, sizeof(path) - length - 1, "%s", entry->d_name);
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0 &&
            !path_contains(path, way))
            allow(ruleset, path, RESOLVE_NO_SYMLINKS, ACCESS_READ);
    }
    closedir(folder);
    return 0;
}

/* Landlock knows no exceptions, so this allows all that lies beside the way down instead. */
static int allow_around_runtime(const struct ruleset *ruleset, const char *folder) {
    const char *way = ruleset->runtime_path;
    int r = 0;

    for (const char *at = strchr(way + strlen(folder) - (folder[1] == '\0'), '/'); at && r >= 0;
         at = strchr(at + 1, '/'))
        r = allow_entries_beside(ruleset, way, (size_t)(at - way));
    return r;
}

static int allow_listed(const struct ruleset *ruleset, const char *path, uint64_t access) {
    bool above = path_contains(path, ruleset->runtime_path);
    if (path_contains(ruleset->runtime_path, path) || (above && access != ACCESS_READ))
        return error_set(-EACCES,
                         "%s would open the runtime folder %s to the sandbox; list other paths",
                         path, ruleset->runtime_path);
    return above ? allow_around_runtime(ruleset, path)
                 : allow(ruleset, path, RESOLVE_NO_SYMLINKS, access);
}

/* The program is looked up anew, as an upgrade may have pointed a link at another. */
static int fill(const struct ruleset *ruleset, const struct paths *paths, const char *program) {
    char resolved[PATH_MAX];

    int r = paths_resolve(paths, program, resolved);
    if (r >= 0)
        r = allow(ruleset, resolved, RESOLVE_NO_SYMLINKS, ACCESS_READ & ACCESS_OF_FILES);

    for (size_t i = 0; i < ARRAY_SIZE(essentials); i++)
        if (r >= 0)
            allow(ruleset, essentials[i].path, 0, essentials[i].access);
    for (char *const *path = paths->read; r >= 0 && *path; path++)
        r = allow_listed(ruleset, *path, ACCESS_READ);
    for (char *const *path = paths->write; r >= 0 && *path; path++)
        r = allow_listed(ruleset, *path, ACCESS_WRITE);
    return r;
}

int landlock_build(const struct paths *paths, const char *program, const char *runtime_path) {
    int version = landlock_probe();
    if (version < 0)
        return version;

    struct ruleset_attributes attributes = {
        .files = (LANDLOCK_ACCESS_FS_REFER - 1) | (version >= 2 ? LANDLOCK_ACCESS_FS_REFER : 0) |
                 (version >= 3 ? ACCESS_TRUNCATE : 0),
        .scopes = version >= LANDLOCK_VERSION_SIGNALS ? SCOPE_SIGNAL : 0,
    };
    CLEANUP(fd_close)
    int fd = (int)syscall(SYS_landlock_create_ruleset, &attributes, sizeof(attributes), 0);
    if (fd < 0)
        return error_errno("cannot create a Landlock ruleset");

    int r = fill(&(struct ruleset){fd, attributes.files, runtime_path}, paths, program);
    return r < 0 ? r : fd_take(&fd);
}
