/*
 * The runtime folder, which one daemon holds at a time:
 *
 *   control    the socket
 *   pages/     a status page for each live cluster, and members' sockets for sd_notify()
 *   history/   what outlasts the daemon: events, output, the ledger and the key that signs records
 *
 * Anybody may be able to reach the folder itself, so the daemon works only in the two private ones.
 */
#pragma once

#include <stddef.h>

#define RUNTIME_PAGES "pages"

struct runtime {
    char *path; /* absolute */
    int folder;
    int pages;
    int history; /* also the lock */
};

/* Makes what is missing, and clears away what a daemon that was killed left. */
int runtime_open(struct runtime *runtime, const char *path);

/* Leaves only the history. Harmless after a failed runtime_open(). */
void runtime_close(struct runtime *runtime);

/* Replaces a file in history/ all at once. It survives the daemon's death, not the machine's. */
int runtime_store(const struct runtime *runtime, const char *name, const void *data, size_t size);
