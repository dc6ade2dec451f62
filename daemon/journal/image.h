/*
 * The journal's format, and the state that its bytes add up to. Nothing here makes a system call.
 *
 * A header is followed by frames. A frame is one commit: the highest id in use, and then facts, in
 * postcard. It counts wholly or not at all, so a journal that was cut at any byte gives a state
 * that the daemon really was in. Numbers are in the machine's byte order, as it never leaves that.
 * A file that is not writable was left behind by a daemon that could not write it.
 */
#pragma once

#include "journal/fact.h"

#define JOURNAL_MAGIC   "CLJOURNL"
#define JOURNAL_VERSION 1
#define BOOT_ID_SIZE    36

/* The same in every version. */
struct image_header {
    char magic[8];
    uint32_t version;
    char boot_id[BOOT_ID_SIZE];
};

struct image_frame {
    uint64_t size; /* of what follows this struct */
    uint64_t checksum;
    uint64_t last_id;
};

struct image {
    struct fact *facts; /* the latest under each key, unless struck; in the order of their keys */
    size_t n_facts;
    uint64_t last_id;
    bool is_damaged; /* it ends at a frame that is whole and wrong, and not at one that was cut */
    bool is_behind;  /* its daemon went on without it; see journal_read() */
};

/*
 * The facts point into `bytes`. A journal of another boot gives an empty image. -EPROTONOSUPPORT
 * names both versions. image_deinit() is needed also after a failure.
 */
int image_parse(const void *bytes, size_t size, const char boot_id[BOOT_ID_SIZE],
                struct image *image);
void image_deinit(struct image *image);

/* NULL if there is none. */
const struct fact *image_find(const struct image *image, uint64_t cluster, enum fact_kind kind,
                              uint64_t id);

#define image_for_each(fact, image)                  \
    for (const struct fact *(fact) = (image)->facts; \
         (fact) && (fact) < (image)->facts + (image)->n_facts; (fact)++)

/* Fills in the struct image_frame at the start of a frame of `size` bytes in all. */
void image_seal_frame(uint8_t *frame, size_t size, uint64_t last_id);
