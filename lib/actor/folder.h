/* A store's folder, which a process has open at most once. */
#pragma once

#include <sys/types.h>

#include "base/list.h"

struct folder {
    struct list node;
    pid_t opener; /* a forked child inherits the list, but none of the locks */
    dev_t device;
    ino_t inode;
    int fd;
};

/* Makes it if need be. -EBUSY if this process has it open. Deinit it after a failure too. */
int folder_init(struct folder *folder, const char *path);

/* Close its files first. */
void folder_deinit(struct folder *folder);
