/*
 * Writing so that a file is there whole or not at all, also after a power cut. Unlike
 * manifest/file.h, this reports a folder that could not be synced, and its draft has a fixed name:
 * only the lock's holder writes, and the next one finds what a killed one left.
 */
#pragma once

#include <sys/types.h>

#define DISK_DRAFT "draft"

/* Returns a regular file, open for reading. A pipe is refused rather than waited for. */
int disk_open(const char *path);

/*
 * Returns a folder as O_PATH. For root, another user's symbolic link may lead only to what that
 * user owns; otherwise this gives -EXDEV and that user.
 */
int disk_reach(const char *path, uid_t *ret_steerer);

/* Returns a folder, which is made if it is missing. `parent` is open for reading. */
int disk_make_folder(int parent, const char *name);

/* Returns the folder's draft, empty and open for writing. */
int disk_begin(int folder, mode_t mode);

/* Syncs the draft and gives it a name in the folder `destination`. */
int disk_finish(int folder, int draft, int destination, const char *name);

int disk_write(int folder, const char *name, const void *data, size_t size);

/* All of these return a bare errno value, and leave its text to the caller. */
