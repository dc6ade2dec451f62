/*
 * Where the paths of a sandbox lead. A member can plant links wherever it may write, so a link
 * there is never followed: it would choose what the next process is granted.
 */
#pragma once

#include <limits.h>
#include <string.h>

#include "manifest/manifest.h"

/* Each list ends in NULL, and has only paths without links. */
struct paths {
    char **read;
    char **write;
    char **exposed; /* all that any sandbox of the cluster may write */
};

/* paths_deinit() is needed also after a failure, and harmless for all zeros. */
int paths_init(struct paths *paths, const struct manifest *manifest,
               const struct manifest_sandbox *sandbox);
void paths_deinit(struct paths *paths);

/* Like realpath() for an absolute path, but refuses one whose way a member could have chosen. */
int paths_resolve(const struct paths *paths, const char *path, char resolved[PATH_MAX]);

/* Of two paths without links. A folder contains itself. */
static inline bool path_contains(const char *outer, const char *inner) {
    size_t length = strcmp(outer, "/") == 0 ? 0 : strlen(outer);

    return strncmp(outer, inner, length) == 0 && (inner[length] == '/' || inner[length] == '\0');
}
