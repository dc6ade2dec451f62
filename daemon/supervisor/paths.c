#include "supervisor/paths.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"

#define LINKS_MAX 40 /* as in the kernel */

struct walk {
    char *done; /* has no links; empty for the root */
    char rest[PATH_MAX];
    unsigned n_links;
};

static bool is_exposed(const struct paths *paths, const char *folder) {
    for (char *const *exposed = paths->exposed; *exposed; exposed++)
        if (path_contains(*exposed, folder))
            return true;
    return false;
}

static void go_up(struct walk *walk) {
    char *slash = strrchr(walk->done, '/');

    if (slash)
        *slash = '\0';
}

/* Takes the next name off the rest. Returns 1 if it was a link or "..", and we are in its folder.
 */
static int step(struct walk *walk) {
    char name[PATH_MAX], target[PATH_MAX];
    size_t length = strcspn(walk->rest, "/"), end = strlen(walk->done);
    const char *after = walk->rest + length + (walk->rest[length] == '/');

    snprintf(name, sizeof(name), "%.*s", (int)length, walk->rest);
    memmove(walk->rest, after, strlen(after) + 1);
    if (length == 0 || strcmp(name, ".") == 0)
        return 0;
    if (strcmp(name, "..") == 0) {
        go_up(walk);
        return 1;
    }
    if (end + 1 + length >= PATH_MAX)
        return -ENAMETOOLONG;

    walk->done[end] = '/';
    memcpy(walk->done + end + 1, name, length + 1);
    ssize_t size = readlink(walk->done, target, sizeof(target));
    if (size < 0)
        return errno == EINVAL ? 0 : -errno;
    if (++walk->n_links > LINKS_MAX)
        return -ELOOP;
    if ((size_t)size + 1 + strlen(walk->rest) >= PATH_MAX)
        return -ENAMETOOLONG;

    memmove(walk->rest + size + 1, walk->rest, strlen(walk->rest) + 1);
    memcpy(walk->rest, target, (size_t)size);
    walk->rest[size] = '/';
    go_up(walk);
    return 1;
}

int paths_resolve(const struct paths *paths, const char *path, char resolved[PATH_MAX]) {
    struct walk walk = {.done = resolved};
    int r = snprintf(walk.rest, PATH_MAX, "%s", path) < PATH_MAX ? 0 : -ENAMETOOLONG;

    resolved[0] = '\0';
    while (r >= 0 && walk.rest[0] != '\0') {
        unsigned n_links = walk.n_links;

        r = step(&walk);
        if (r > 0 && is_exposed(paths, resolved))
            return error_set(-ELOOP,
                             "%s goes through a symbolic link or `..` in %s/, where a sandboxed "
                             "member may write; remove the link, or name the real path",
                             path, resolved);
        if (walk.n_links > n_links && walk.rest[0] == '/')
            resolved[0] = '\0';
    }
    if (r < 0)
        return error_set(r, "cannot find %s: %s; create it, or take it out of the manifest", path,
                         error_describe(r));
    if (resolved[0] == '\0')
        memcpy(resolved, "/", sizeof("/"));
    return 0;
}

static size_t count(char *const *list) {
    size_t n = 0;

    while (list && list[n])
        n++;
    return n;
}

/* A path that is missing exposes nothing, and is refused for the role that lists it. */
static int find_exposed(struct paths *paths, const struct manifest *manifest) {
    size_t n = 0;

    for (size_t i = 0; i < manifest->n_members; i++)
        n += count(manifest->members[i].sandbox.write);

    char **next = paths->exposed = calloc(n + 1, sizeof(char *));
    if (!next)
        return error_no_memory();

    for (size_t i = 0; i < manifest->n_members; i++) {
        for (char *const *path = manifest->members[i].sandbox.write; path && *path; path++) {
            *next = realpath(*path, NULL);
            if (*next)
                next++;
            else if (errno == ENOMEM)
                return error_no_memory();
        }
    }
    return 0;
}

static int resolve_all(const struct paths *paths, char *const *listed, char ***list) {
    char resolved[PATH_MAX];

    char **next = *list = calloc(count(listed) + 1, sizeof(char *));
    if (!next)
        return error_no_memory();

    for (; *listed; listed++, next++) {
        int r = paths_resolve(paths, *listed, resolved);
        if (r < 0)
            return r;

        *next = strdup(resolved);
        if (!*next)
            return error_no_memory();
    }
    return 0;
}

int paths_init(struct paths *paths, const struct manifest *manifest,
               const struct manifest_sandbox *sandbox) {
    *paths = (struct paths){0};

    int r = find_exposed(paths, manifest);
    if (r >= 0)
        r = resolve_all(paths, sandbox->read, &paths->read);
    return r < 0 ? r : resolve_all(paths, sandbox->write, &paths->write);
}

static void free_list(char **list) {
    for (size_t i = 0; list && list[i]; i++)
        free(list[i]);
    free(list);
}

void paths_deinit(struct paths *paths) {
    free_list(paths->read);
    free_list(paths->write);
    free_list(paths->exposed);
    *paths = (struct paths){0};
}
