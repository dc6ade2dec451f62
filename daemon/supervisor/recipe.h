/*
 * All that it takes to start a role's process, worked out once when the cluster is created. What
 * is wrong with it is thus a refusal to create, and a restart has next to nothing left to do.
 */
#pragma once

#include "registry/account.h"
#include "registry/cluster.h"
#include "supervisor/program.h"

struct recipe {
    const struct manifest_member *spec;
    struct program program;
    struct account account;
    bool switches_user;

    /* Ends in NULL. The first entry is left for each start to name the member's socket. */
    char **environment;
    size_t n_environment;
};

int recipe_new(const struct role *role, struct recipe **ret);
void recipe_free(struct recipe *recipe);
DEFINE_CLEANUP(struct recipe *, recipe_free);
