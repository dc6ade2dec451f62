/*
 * The runtime folder, which one daemon holds at a time:
 *
 *   control    the socket
 *   pages/     what is there only while members run: the journal, a status page for each live
 *              cluster, and members' sockets for sd_notify() and for being called back
 *   history/   what outlasts the daemon: events, output, the ledger and the key that signs records
 *
 * Anybody may be able to reach the folder itself, so the daemon works only in the two private ones.
 */
#pragma once

#include <jansson.h>
#include <stddef.h>

#include "journal/image.h"

#define RUNTIME_PAGES "pages"

struct runtime {
    char *path; /* absolute */
    int folder;
    int pages;
    int history;     /* also the lock */
    bool is_adopted; /* until then, what lies in pages/ is an earlier daemon's */
};

/* Makes what is missing. Takes `lock`: -1, or the history of the daemon that executed us. */
int runtime_open(struct runtime *runtime, const char *path, int lock);

/* Removes all from pages/ whose name is not a key of `kept`, which may be NULL. */
void runtime_sweep(const struct runtime *runtime, const json_t *kept);

/* journal_read(), for the runtime folder at `path`. It needs no lock. */
int runtime_read_journal(const char *path, struct image *image, char **ret_bytes);

/* Leaves only the history, and what was never adopted. Harmless after a failed runtime_open(). */
void runtime_close(struct runtime *runtime);

/* Replaces a file in history/ all at once. It survives the daemon's death, not the machine's. */
int runtime_store(const struct runtime *runtime, const char *name, const void *data, size_t size);
