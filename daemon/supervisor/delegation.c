#include "supervisor/delegation.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "systemd/manager.h"

#define MOUNTS "/sys/fs/cgroup"
#define REMEDY "run clusterd as a systemd service with Delegate=yes"

static bool is_mounted(const char *path, long type) {
    struct statfs status;

    return statfs(path, &status) == 0 && status.f_type == type;
}

/* Lines read "NUMBER:CONTROLLERS:PATH", and the unified hierarchy's lists no controller. */
static char *cgroup_of(const char *process, const char *mount, const char *controllers) {
    char text[2 * PATH_MAX], file[64];
    char *rest = text;
    char *path;

    snprintf(file, sizeof(file), "/proc/%.16s/cgroup", process);
    if (fd_read_text_at(AT_FDCWD, file, text, sizeof(text)) < 0)
        return NULL;

    for (char *line; (line = strsep(&rest, "\n"));) {
        strsep(&line, ":");
        const char *listed = strsep(&line, ":");

        if (line && strcmp(listed, controllers) == 0)
            return asprintf(&path, "%s%s", mount, line) < 0 ? NULL : path;
    }
    return NULL;
}

static char *unified_cgroup_of(const char *process) {
    const char *mount = is_mounted(MOUNTS, CGROUP2_SUPER_MAGIC) ? MOUNTS : MOUNTS "/unified";

    return is_mounted(mount, CGROUP2_SUPER_MAGIC) ? cgroup_of(process, mount, "") : NULL;
}

char *delegation_locate(pid_t pid) {
    char number[16];

    snprintf(number, sizeof(number), "%d", (int)pid);
    return unified_cgroup_of(number);
}

static bool is_marked(const char *path) {
    char mark;

    return (getxattr(path, "user.delegate", &mark, 1) == 1 && mark == '1') ||
           (getxattr(path, "trusted.delegate", &mark, 1) == 1 && mark == '1');
}

static bool holds_only_us(const char *path) {
    char file[PATH_MAX], listed[32], own[32];

    snprintf(file, sizeof(file), "%s/cgroup.procs", path);
    snprintf(own, sizeof(own), "%d\n", getpid());
    return fd_read_text_at(AT_FDCWD, file, listed, sizeof(listed)) >= 0 && strcmp(listed, own) == 0;
}

int delegation_find(char **ret) {
    CLEANUP(freep) char *path = unified_cgroup_of("self");
    if (!path)
        return error_set(-ENOENT, "cgroup v2 is not mounted under " MOUNTS "; mount it there");

    /* A container's cgroup is marked too, but for its first process and not for all that follow. */
    bool alone = holds_only_us(path);

    /* We are in the leaf already if an earlier daemon executed us. */
    if (!is_marked(path) && strcmp(basename(path), DELEGATION_LEAF) == 0)
        *strrchr(path, '/') = '\0';

    /* A user's systemd sets no mark in version 252. */
    if (!is_marked(path) && !manager_has_delegated())
        return error_set(-EPERM, "%s is not delegated; " REMEDY, path);
    if (!alone)
        return error_set(-EBUSY, "other processes share %s; " REMEDY, path);

    *ret = TAKE(path);
    return 0;
}

/* Members without a limit stay there, so an earlier daemon's may be. All of those are in `root`. */
static bool holds_only_ours(const char *path, const char *root) {
    char file[PATH_MAX], pid[32];
    bool ours = true;

    snprintf(file, sizeof(file), "%s/cgroup.procs", path);
    FILE *listed = fopen(file, "re");
    if (!listed)
        return false;

    while (ours && fscanf(listed, "%31s", pid) == 1) {
        CLEANUP(freep) char *unified = cgroup_of(pid, MOUNTS "/unified", "");

        ours =
            !unified || (strncmp(unified, root, strlen(root)) == 0 && unified[strlen(root)] == '/');
    }
    fclose(listed);
    return ours;
}

/* No mark is set in these hierarchies. Whoever delegates makes a cgroup of one name in each. */
char *delegation_find_memory(const char *root) {
    CLEANUP(freep) char *path = cgroup_of("self", MOUNTS "/memory", "memory");

    if (!path || !is_mounted(path, CGROUP_SUPER_MAGIC) ||
        strcmp(basename(path), basename(root)) != 0 || !holds_only_ours(path, root) ||
        faccessat(AT_FDCWD, path, W_OK, AT_EACCESS) < 0)
        return NULL;
    return TAKE(path);
}
