/* A store's folder, and the locks in it that keep processes from activating the same grain. */
#pragma once

struct claims;

/* Makes the folder if need be. -EBUSY if this process has it open. */
int claims_open(const char *path, struct claims **ret);

/* Releases every claim. */
void claims_free(struct claims *claims);

int claims_folder(const struct claims *claims);

/* With NULL claims, for a store without a folder, the rest succeed and do nothing. */

/* -EBUSY if another process has it. One process's claims do not conflict, and do not nest. */
int claims_take(struct claims *claims, const char *key);
void claims_drop(struct claims *claims, const char *key);

/* The claim on the store itself, for creating it and for binding names. It waits. */
int claims_enter(struct claims *claims);
void claims_leave(struct claims *claims);
