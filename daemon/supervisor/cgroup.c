/*
 * No cgroup is used twice. Its counters then speak of one process only, and a restart need not
 * wait for what is still dying in the last one.
 */
#include "supervisor/cgroup.h"

#include <dirent.h>
#include <fcntl.h>
#include <ftw.h>
#include <inttypes.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "loop/log.h"
#include "supervisor/delegation.h"
#include "supervisor/paths.h"

#define LAST_WAIT_NS (5 * CLUSTER_SEC)

/* On a cgroup with a memory limit. See restore_limits(). */
#define LIMIT_ATTRIBUTE "user.cluster.memory_max"

struct cgroup {
    struct cgroups *cgroups;
    char *path;
    char *memory_path; /* on a hybrid machine */

    /* While it is dying. */
    struct list node;
    int events;
    struct source emptied;
};

static int open_in(const char *folder, const char *name, int flags) {
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s/%s", folder, name);
    int fd = open(path, flags | O_CLOEXEC);
    return fd >= 0 ? fd : error_errno("cannot open %s", path);
}

static int write_in(const char *folder, const char *name, const char *text) {
    CLEANUP(fd_close) int fd = open_in(folder, name, O_WRONLY);
    if (fd < 0)
        return fd;

    if (write(fd, text, strlen(text)) < 0)
        return error_errno("cannot write %s to %s/%s", text, folder, name);
    return 0;
}

/* From a file with lines of "KEY NUMBER". `key` ends in its space. */
static bool counter_is_set(int fd, const char *key) {
    char text[512] = "";

    const char *line = pread(fd, text, sizeof(text) - 1, 0) > 0 ? strstr(text, key) : NULL;
    return line && line[strlen(key)] != '0';
}

static int remove_if_folder(const char *path, const struct stat *status, int type,
                            struct FTW *walk) {
    return type == FTW_DP ? rmdir(path) : 0;
}

/* A member may have made cgroups of its own inside. */
static void remove_tree(const char *path) {
    if (path && rmdir(path) < 0 && errno == EBUSY)
        nftw(path, remove_if_folder, 4, FTW_DEPTH | FTW_PHYS);
}

static void cgroup_free(struct cgroup *cgroup) {
    if (!cgroup)
        return;

    source_stop(&cgroup->emptied);
    fd_close(&cgroup->events);
    list_remove(&cgroup->node);
    remove_tree(cgroup->path);
    remove_tree(cgroup->memory_path);
    free(cgroup->path);
    free(cgroup->memory_path);
    free(cgroup);
}
DEFINE_CLEANUP(struct cgroup *, cgroup_free);

static int make_folder(const char *root, const char *label, uint64_t number, char **ret) {
    CLEANUP(freep) char *path = NULL;

    if (asprintf(&path, "%s/%s:%" PRIu64, root, label, number) < 0) {
        path = NULL;
        return error_no_memory();
    }
    if (mkdir(path, 0755) < 0)
        return error_errno("cannot create the cgroup %s", path);

    *ret = TAKE(path);
    return 0;
}

/* Swap counts, or the limit would only make a leak slow. Not every kernel accounts for it. */
static int limit_memory(const struct cgroup *cgroup, uint64_t memory_max) {
    const char *hybrid = cgroup->memory_path;
    char bytes[24];

    snprintf(bytes, sizeof(bytes), "%" PRIu64, memory_max);
    if (!hybrid)
        setxattr(cgroup->path, LIMIT_ATTRIBUTE, bytes, strlen(bytes), 0);

    int r = hybrid ? write_in(hybrid, "memory.limit_in_bytes", bytes)
                   : write_in(cgroup->path, "memory.max", bytes);
    if (r < 0)
        return r;

    r = hybrid ? write_in(hybrid, "memory.memsw.limit_in_bytes", bytes)
               : write_in(cgroup->path, "memory.swap.max", "0");
    return r == -ENOENT ? 0 : r;
}

int cgroup_new(struct cgroups *cgroups, const char *label, uint64_t memory_max,
               struct cgroup **ret) {
    CLEANUP(cgroup_freep) struct cgroup *cgroup = malloc(sizeof(*cgroup));
    int r;

    if (!cgroup)
        return error_no_memory();

    *cgroup = (struct cgroup){.cgroups = cgroups, .events = -1};
    list_init(&cgroup->node);

    /* What an earlier daemon left may still hold its members. */
    do
        r = make_folder(cgroups->root, label, ++cgroups->last_number, &cgroup->path);
    while (r == -EEXIST);

    if (r >= 0 && memory_max > 0 && cgroups->memory_root)
        r = make_folder(cgroups->memory_root, label, cgroups->last_number, &cgroup->memory_path);
    if (r >= 0 && memory_max > 0)
        r = limit_memory(cgroup, memory_max);
    if (r >= 0)
        *ret = TAKE(cgroup);
    return r;
}

static bool has_magic(int fd, long magic) {
    struct statfs filesystem;

    return fstatfs(fd, &filesystem) == 0 && filesystem.f_type == magic;
}

void cgroup_describe(const struct cgroup *cgroup, struct cgroup_fact *fact) {
    struct stat status;

    if (cgroup && stat(cgroup->path, &status) == 0)
        *fact =
            (struct cgroup_fact){{status.st_dev, status.st_ino}, cgroup->path, cgroup->memory_path};
}

struct cgroup *cgroup_adopt(struct cgroups *cgroups, const struct cgroup_fact *fact) {
    CLEANUP(fd_close) int folder = open(fact->path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    CLEANUP(fd_close) int memory = open(fact->memory_path, O_PATH | O_DIRECTORY | O_CLOEXEC);

    if (!has_magic(folder, CGROUP2_SUPER_MAGIC) || !stamp_fits_file(&fact->stamp, folder))
        return NULL;

    CLEANUP(freep) char *path = strdup(fact->path);
    struct cgroup *cgroup = path ? malloc(sizeof(*cgroup)) : NULL;
    if (!cgroup)
        return NULL;

    *cgroup = (struct cgroup){.cgroups = cgroups, .path = TAKE(path), .events = -1};
    list_init(&cgroup->node);
    if (has_magic(memory, CGROUP_SUPER_MAGIC))
        cgroup->memory_path = strdup(fact->memory_path);
    return cgroup;
}

/* Only members' cgroups have a colon in their names. The kernel keeps those that are in use. */
static void remove_empty(const char *root) {
    DIR *folder = root ? opendir(root) : NULL;
    if (!folder)
        return;

    for (struct dirent *entry; (entry = readdir(folder));)
        if (strchr(entry->d_name, ':'))
            unlinkat(dirfd(folder), entry->d_name, AT_REMOVEDIR);
    closedir(folder);
}

void cgroups_tidy(const struct cgroups *cgroups) {
    remove_empty(cgroups->root);
    remove_empty(cgroups->memory_root);
}

int cgroup_open_doors(const struct cgroup *cgroup, struct cgroup_doors *doors) {
    CLEANUP(fd_close) int folder = open_in(cgroup->path, ".", O_PATH);
    if (folder < 0)
        return folder;

    int tasks = cgroup->memory_path ? open_in(cgroup->memory_path, "tasks", O_WRONLY) : -1;
    if (cgroup->memory_path && tasks < 0)
        return tasks;

    *doors = (struct cgroup_doors){.folder = fd_take(&folder), .tasks = tasks};
    return 0;
}

bool cgroup_contains(const struct cgroup *cgroup, const char *path) {
    return cgroup && path && path_contains(cgroup->path, path);
}

bool cgroup_saw_oom(const struct cgroup *cgroup) {
    CLEANUP(fd_close)
    int fd = cgroup->memory_path ? open_in(cgroup->memory_path, "memory.oom_control", O_RDONLY)
                                 : open_in(cgroup->path, "memory.events", O_RDONLY);

    return fd >= 0 && counter_is_set(fd, "\noom_kill ");
}

static bool is_populated(const struct cgroup *cgroup) {
    return counter_is_set(cgroup->events, "populated ");
}

static void on_events(struct source *source, uint32_t events) {
    struct cgroup *cgroup = container_of(source, struct cgroup, emptied);

    if (!is_populated(cgroup))
        cgroup_free(cgroup);
}

void cgroup_kill(const struct cgroup *cgroup) {
    if (write_in(cgroup->path, "cgroup.kill", "1") < 0)
        log_line("processes may outlive their member: %m, in %s; end them", cgroup->path);
}

void cgroup_release(struct cgroup *cgroup) {
    if (!cgroup)
        return;

    /* Most members leave nothing behind. */
    if (rmdir(cgroup->path) == 0) {
        cgroup_free(cgroup);
        return;
    }
    cgroup_kill(cgroup);

    cgroup->events = open_in(cgroup->path, "cgroup.events", O_RDONLY);
    if (cgroup->events >= 0 && is_populated(cgroup) &&
        source_start(&cgroup->emptied, cgroup->cgroups->reactor, cgroup->events, POLLPRI,
                     on_events) >= 0)
        list_append(&cgroup->cgroups->dying, &cgroup->node);
    else
        cgroup_free(cgroup);
}

static int enter_leaf(const char *root) {
    char leaf[PATH_MAX];

    snprintf(leaf, sizeof(leaf), "%s/" DELEGATION_LEAF, root);
    if (mkdir(leaf, 0755) < 0 && errno != EEXIST)
        return error_errno("cannot create the cgroup %s", leaf);

    CLEANUP(fd_close) int killer = open_in(leaf, "cgroup.kill", O_PATH);
    int r = killer < 0
                ? error_set(killer, "this kernel cannot kill a cgroup; use Linux 5.14 or later")
                : write_in(leaf, "cgroup.procs", "0");
    if (r < 0)
        rmdir(leaf);
    return r;
}

static void leave_leaf(const char *root) {
    char leaf[PATH_MAX];

    snprintf(leaf, sizeof(leaf), "%s/" DELEGATION_LEAF, root);
    write_in(root, "cgroup.subtree_control", "-memory");
    write_in(root, "cgroup.procs", "0");
    rmdir(leaf);
}

/*
 * For systemd to start us after a crash, the memory controller had to be turned off, and with it
 * went the limits of the members that ran on.
 */
static void restore_limits(const char *root) {
    DIR *children = opendir(root);
    if (!children)
        return;

    for (struct dirent *entry; (entry = readdir(children));) {
        char path[PATH_MAX], bytes[24] = "";

        snprintf(path, sizeof(path), "%s/%s", root, entry->d_name);
        if (getxattr(path, LIMIT_ATTRIBUTE, bytes, sizeof(bytes) - 1) > 0 &&
            limit_memory(&(struct cgroup){.path = path}, strtoull(bytes, NULL, 10)) < 0)
            log_line("a member has lost its memory limit: %m, in %s; restart it", path);
    }
    closedir(children);
}

void cgroups_init(struct cgroups *cgroups, struct reactor *reactor) {
    CLEANUP(freep) char *root = NULL;

    *cgroups = (struct cgroups){.reactor = reactor};
    list_init(&cgroups->dying);

    int r = delegation_find(&root);
    if (r >= 0)
        r = enter_leaf(root);
    if (r < 0) {
        snprintf(cgroups->obstacle, sizeof(cgroups->obstacle), "%s", cluster_strerror(r));
        return;
    }

    cgroups->memory_root = delegation_find_memory(root);
    cgroups->has_memory =
        cgroups->memory_root || write_in(root, "cgroup.subtree_control", "+memory") >= 0;
    if (cgroups->has_memory && !cgroups->memory_root)
        restore_limits(root);
    cgroups->root = TAKE(root);
}

void cgroups_deinit(struct cgroups *cgroups) {
    uint64_t deadline_ns = clock_deadline(LAST_WAIT_NS);
    struct cgroup *cgroup;

    if (!cgroups->reactor)
        return;

    list_for_each_safe (cgroup, &cgroups->dying, node) {
        while (is_populated(cgroup) && fd_wait(cgroup->events, POLLPRI, deadline_ns) >= 0)
            continue;
        cgroup_free(cgroup);
    }
    if (cgroups->root)
        leave_leaf(cgroups->root);
    free(TAKE(cgroups->root));
    free(TAKE(cgroups->memory_root));
}
