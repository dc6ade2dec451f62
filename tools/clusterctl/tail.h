/* Showing a member's output line by line. They are anybody's bytes, so none reaches a terminal raw.
 */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#define TAIL_LINE_MAX 4096 /* a longer one is broken */

struct tail {
    void (*show)(const struct tail *tail, const char *line); /* the line is escaped */
    const char *name;                                        /* for `show` */
    off_t offset;
    bool skips_line; /* its start was cut away */
    size_t size;
    char line[TAIL_LINE_MAX];
};

/* Shows the lines that these bytes complete. */
void tail_feed(struct tail *tail, const char *bytes, size_t size);

/* Shows a last line that has no end. */
void tail_flush(struct tail *tail);

/* Shows what has been added to one of the daemon's files. One that does not exist is empty. */
int tail_read_file(struct tail *tail, const char *path);

/* Returns a descriptor that becomes readable when a file in the folder is written to. */
int tail_watch(const char *folder);
void tail_rearm(int watch);
