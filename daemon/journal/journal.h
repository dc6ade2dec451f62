/*
 * What the next daemon needs to know, should this one be killed. Whatever changes says so with
 * journal_note(), and a commit appends all that has changed with one write. There is no fsync(),
 * since nothing that it describes outlasts the machine. image.h has the format.
 *
 * The daemon commits before it sleeps, and before it does what cannot be taken back: starting a
 * process, handing out a channel, closing the status page, answering a request.
 */
#pragma once

#include "journal/image.h"
#include "loop/reactor.h"

/* No cluster can have this name, so no status page does. */
#define JOURNAL_FILE "@journal"

#define ENTRY_DESCRIPTORS_MAX 3

struct entry;

struct entry_type {
    enum fact_kind kind;

    /* Fills in the fields. It may journal_put() further facts: those from `saved_ns` on. */
    void (*describe)(struct entry *entry, struct fact *fact);

    /* Those that are worth keeping for the next daemon; any may be -1. NULL for none. */
    void (*list_descriptors)(struct entry *entry, int fds[ENTRY_DESCRIPTORS_MAX]);
};

/* Part of each thing that is journalled. All zeros is one that is not in the journal. */
struct entry {
    struct journal *journal;
    const struct entry_type *type;
    struct fact_key key;
    struct list node;
    struct list change;
    uint64_t saved_ns; /* 0 if the file has nothing of it */
    size_t n_stored;   /* descriptors in systemd's store */
};

struct journal {
    int folder; /* not owned */
    const uint64_t *last_id;
    struct image_header header;
    bool has_store;

    int fd; /* -1 until journal_begin(), and while the file is out of date */
    struct alarm retry;
    uint64_t size;
    uint64_t size_limit; /* at which it is written afresh */

    struct list entries;
    struct list changes;
    uint8_t *frame; /* the next commit */
    size_t frame_size;
    size_t frame_capacity;
    bool frame_is_short; /* a fact is missing from it, for want of memory */
};

/* journal_deinit() is needed also after a failure. */
int journal_init(struct journal *journal, struct reactor *reactor, int folder,
                 const uint64_t *last_id);
void journal_deinit(struct journal *journal);

/*
 * Reads the journal in a folder; none is as good as an empty one. The image points into
 * *ret_bytes. The caller frees both, also after a failure.
 */
int journal_read(const char *folder, struct image *image, char **ret_bytes);

/* Replaces the predecessor's file, all at once, with what has been noted. */
void journal_begin(struct journal *journal);

/* The thing is new, or has changed or is about to. */
void journal_note(struct journal *journal, struct entry *entry, const struct entry_type *type,
                  uint64_t cluster, uint64_t id);

/* The thing is no more. Harmless for one that is not in the journal. */
void journal_strike(struct entry *entry);

/* Only from `describe`. */
void journal_put(struct journal *journal, struct fact *fact);

/*
 * Costs nothing if nothing has changed. A revoke must not depend on room on a disk, so a failure
 * is only logged, and the journal tries by itself to catch up.
 */
void journal_commit(struct journal *journal);

/* Whether the file tells all, after a commit. */
static inline bool journal_is_current(const struct journal *journal) {
    return journal->fd >= 0;
}

/* Returns how many the entry has now. */
size_t entry_descriptors(struct entry *entry, int fds[ENTRY_DESCRIPTORS_MAX]);
