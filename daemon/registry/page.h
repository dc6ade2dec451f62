/*
 * A cluster's status page: the words that every send and receive looks at first. Only the daemon
 * writes it. It is a file, because a memfd could be reopened for writing through /proc.
 *
 * Members map it once, so it is as long as any cluster could need. What is not in use is a hole.
 */
#pragma once

#include "control/message.h"
#include "segment/status.h"

/* Word 0 holds the page's format. */
#define PAGE_CLUSTER_WORD 1

struct page {
    int folder; /* not owned */
    char name[CONTROL_NAME_SIZE + 24];
    int reader; /* read-only, for members */
    _Atomic uint64_t *words;
    bool *taken;
    size_t size;
    uint32_t n_words; /* ahead of the hole */
    uint32_t next;    /* where the search for a free word goes on */
};

/* Has a word for at least `n_channels`. After a failure there is nothing to destroy. */
int page_create(struct page *page, int folder, const char *cluster, uint64_t generation,
                size_t n_channels);

/* Gives it a word for at least that many, in all. */
int page_reserve(struct page *page, size_t n_channels);

/* Takes over an earlier daemon's. After a failure it is as if destroyed. */
int page_adopt(struct page *page, int folder, const char *cluster, uint64_t generation);

/* Members keep their mappings. Harmless the second time, and so is all below afterwards. */
void page_destroy(struct page *page);

/* Returns the index of a word that now reads as open for `id`; -ENOSPC if there is none. */
int page_take_word(struct page *page, uint64_t id);
bool page_claim_word(struct page *page, uint32_t index); /* if it is there and free */

/* Clears it, which tells members that they need not keep the segment for our successor. */
void page_return_word(struct page *page, uint32_t index);

void page_set(struct page *page, uint32_t index, uint64_t id, enum status_state state);
enum status_state page_get(const struct page *page, uint32_t index, uint64_t id);
