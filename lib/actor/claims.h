/* Keeps the processes that share a folder from activating the same grain. */
#pragma once

struct claims;

/* Makes the folder if need be. -EBUSY if this process has it open. */
int claims_open(const char *path, struct claims **ret);

/* Releases every claim. */
void claims_free(struct claims *claims);

int claims_folder(const struct claims *claims);

/* With NULL claims, for a store without a folder, the rest succeed and do nothing. */

/* -EBUSY if another process has it. These two are for one thread at a time. */
int claims_take(struct claims *claims, const char *key);
void claims_drop(struct claims *claims, const char *key);

/* -ENOLCK if the kernel has dropped this process's locks, and its claims with them. */
int claims_check(const struct claims *claims);

/* The claim on the store itself, for creating it and for binding names. It waits. */
int claims_enter(struct claims *claims);
void claims_leave(struct claims *claims);
