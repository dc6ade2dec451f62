#include "registry/runtime.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "journal/journal.h"

#define HISTORY "history"
#define DRAFT   ".draft"

static int open_private(const struct runtime *runtime, const char *name) {
    struct stat status;

    if (mkdirat(runtime->folder, name, 0700) < 0 && errno != EEXIST)
        return error_errno("cannot create %s/%s", runtime->path, name);

    CLEANUP(fd_close)
    int fd = openat(runtime->folder, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &status) < 0)
        return error_errno("cannot open %s/%s", runtime->path, name);
    if (status.st_uid != geteuid() || (status.st_mode & 077) != 0)
        return error_set(-EPERM,
                         "%s/%s is not private to uid %u; remove it, or choose another folder with "
                         "--runtime-dir",
                         runtime->path, name, geteuid());
    return fd_take(&fd);
}

/* Members of other users have to reach the socket, whatever our umask is. */
static int make_folders(const char *path) {
    char part[PATH_MAX];

    for (size_t end = 0; path[end] != '\0';) {
        end += 1 + strcspn(path + end + 1, "/");
        snprintf(part, sizeof(part), "%.*s", (int)end, path);

        if (mkdir(part, 0755) == 0)
            chmod(part, 0755);
        else if (errno != EEXIST)
            return error_set(negative_errno(),
                             "cannot create %s: %m; choose another folder with --runtime-dir",
                             part);
    }
    return 0;
}

static int open_folder(struct runtime *runtime, const char *path) {
    int r = make_folders(path);
    if (r < 0)
        return r;

    runtime->path = realpath(path, NULL);
    runtime->folder = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (!runtime->path || runtime->folder < 0)
        return error_errno("cannot open the runtime folder %s", path);
    return 0;
}

static int lock_history(struct runtime *runtime) {
    CLEANUP(fd_close) int history = open_private(runtime, HISTORY);
    if (history < 0)
        return history;

    if (flock(history, LOCK_EX | LOCK_NB) < 0)
        return errno != EWOULDBLOCK
                   ? error_errno("cannot lock %s", runtime->path)
                   : error_set(-EADDRINUSE,
                               "another clusterd is running in %s; stop it, or choose another "
                               "folder with --runtime-dir",
                               runtime->path);

    runtime->history = fd_take(&history);
    return 0;
}

void runtime_sweep(const struct runtime *runtime, const json_t *kept) {
    int fd = openat(runtime->pages, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *pages = fd < 0 ? NULL : fdopendir(fd);

    if (!pages) {
        fd_close(&fd);
        return;
    }
    for (struct dirent *entry; (entry = readdir(pages));)
        if (!json_object_get(kept, entry->d_name))
            unlinkat(runtime->pages, entry->d_name, 0);
    closedir(pages);
}

int runtime_open(struct runtime *runtime, const char *path, int lock) {
    *runtime = (struct runtime){.folder = -1, .pages = -1, .history = lock};

    int r = open_folder(runtime, path);
    if (r >= 0 && lock < 0)
        r = lock_history(runtime);
    if (r >= 0)
        r = open_private(runtime, RUNTIME_PAGES);
    if (r < 0)
        return r;

    runtime->pages = r;
    return 0;
}

int runtime_read_journal(const char *path, struct image *image, char **ret_bytes) {
    char folder[PATH_MAX];

    snprintf(folder, sizeof(folder), "%s/" RUNTIME_PAGES, path);
    return journal_read(folder, image, ret_bytes);
}

void runtime_close(struct runtime *runtime) {
    if (runtime->is_adopted)
        runtime_sweep(runtime, NULL);
    if (runtime->pages >= 0)
        unlinkat(runtime->folder, RUNTIME_PAGES, AT_REMOVEDIR);
    fd_close(&runtime->pages);
    fd_close(&runtime->history);
    fd_close(&runtime->folder);
    free(TAKE(runtime->path));
}

int runtime_store(const struct runtime *runtime, const char *name, const void *data, size_t size) {
    CLEANUP(fd_close)
    int fd = openat(runtime->history, DRAFT, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

    if (fd < 0 || fd_write_all(fd, data, size) < 0 ||
        renameat(runtime->history, DRAFT, runtime->history, name) < 0) {
        int r = error_errno("cannot write %s/" HISTORY "/%s", runtime->path, name);
        unlinkat(runtime->history, DRAFT, 0);
        return r;
    }
    return 0;
}
