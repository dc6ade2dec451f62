/* Users as the system knows them. They are looked up when a cluster is created, and never after. */
#pragma once

#include <sys/types.h>

#include "manifest/manifest.h"

struct account {
    uid_t uid;
    gid_t gid;
    gid_t *groups;
    size_t n_groups;
    char *name; /* NULL, like the home, for a number that no user has */
    char *home;
};

/* `user` is a name or a decimal uid. A uid that no user has is its own group too. */
int account_find(const char *user, struct account *account);

/* Also for CLEANUP(), and needed also after a failure. */
void account_deinit(struct account *account);

/* The uid of the `user` in a role's principal. Leaves it alone if there is none. */
int account_find_principal(const struct manifest_member *spec, uid_t *uid);
