/*
 * The last descriptors below the limit are kept for those who are already in: their restarts,
 * their revokes, and the operator who comes to see what is wrong. Only newcomers go without.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/resource.h>

/* Raises the soft limit to the hard one. */
void descriptors_raise_limit(void);

/* The limit as it was before, which is what members start with. */
struct rlimit descriptors_original_limit(void);

/* -EMFILE unless `count` more can be opened without touching the reserve. */
int descriptors_check_room(size_t count);

/* The same for one that was just opened, at no cost. An operator may have half the reserve. */
int descriptors_check_new(int fd, bool for_operator);
