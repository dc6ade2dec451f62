/*
 * Copies the audit trail to the journal, each event with its fields, if our stderr goes there. It
 * follows the trail as any reader does, so a slow journal holds up nothing and loses nothing that
 * the trail still has. sd_journal_send() would block, and would use the machine's journal whichever
 * one we were given.
 */
#pragma once

#include "registry/registry.h"

/* All zeros is one that has not started. */
struct journald {
    struct audit *audit;
    const char *stream_path;
    int socket;
    struct source room;
    struct waiter news;
    struct alarm alarm;
    uint64_t sequence; /* of the latest event that was fetched */

    /* Fetched and not yet sent. */
    char *text;
    char **lines;
    size_t n_lines;
    size_t next;
};

/* `stream_path` is journald's socket for streams, borrowed; if it is empty, this does nothing. */
void journald_start(struct journald *journal, struct registry *registry, const char *stream_path);

/* Sends what is left, and waits a moment for a journal that is slow. */
void journald_stop(struct journald *journal);
