/*
 * Gets back the descriptors that a journal speaks of. They are offered from wherever they may have
 * survived, and one is taken only if it has the stamp that was journalled before anybody else saw
 * it. What is still missing afterwards, members hand back once they answer.
 */
#pragma once

#include "journal/image.h"

struct salvage {
    struct wanted *wanted; /* by inode */
    size_t n_wanted;
};

/* salvage_deinit() is needed also after a failure, and closes what nobody took. */
int salvage_init(struct salvage *salvage, const struct image *image);
void salvage_deinit(struct salvage *salvage);

/* Takes the descriptor in any case. */
void salvage_offer(struct salvage *salvage, int fd);

/* Looks among the descriptors of a living process, as far as we may. It need not be running. */
void salvage_search(struct salvage *salvage, int pidfd, pid_t pid);

/* Gives away a descriptor, or -1. */
int salvage_take(struct salvage *salvage, const struct file_stamp *stamp);

/* The same, but it also asks the kernel. -ESTALE if that says that the memfd is no more. */
int salvage_take_memfd(struct salvage *salvage, const struct file_stamp *stamp);

/* Returns a new pidfd, whose process may have ended, or -ESRCH if no such thing can be had. */
int salvage_open_process(struct salvage *salvage, const struct process_stamp *stamp);
