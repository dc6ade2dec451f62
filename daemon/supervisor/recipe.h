/*
 * All that it takes to start a role's process, worked out once for each manifest. What is wrong
 * with it is thus a refusal of that, and a restart has next to nothing left to do.
 */
#pragma once

#include <linux/filter.h>

#include "registry/account.h"
#include "registry/cluster.h"
#include "supervisor/machine.h"
#include "supervisor/paths.h"
#include "supervisor/program.h"

#define RECIPE_LABEL_SIZE  (2 * (MANIFEST_NAME_MAX + 1))
#define RECIPE_NOTIFY_SIZE 128

struct recipe {
    struct machine *machine;
    const struct registry *registry;
    const struct cluster *cluster; /* NULL in a draft */
    char label[RECIPE_LABEL_SIZE]; /* names its output and its cgroups */
    struct sock_fprog filter;      /* if it has a sandbox */
    struct paths paths;            /* likewise */
    bool has_run;
    bool is_complete;

    const struct manifest_member *spec;
    struct program program;
    struct account account;
    bool switches_user;

    /* Ends in NULL. The first entry is left for each start to name the member's socket. */
    char **environment;
    size_t n_environment;
    char *notify_variable; /* the entry, if any, for each start to name its NOTIFY_SOCKET in */
};

/* "CLUSTER:ROLE". Returns `label`. */
const char *recipe_label(const struct role *role, char label[RECIPE_LABEL_SIZE]);

/* Returns the Landlock ruleset for one start of a recipe with a sandbox. */
int recipe_build_ruleset(const struct recipe *recipe);

int recipe_new(struct machine *machine, const struct role *role, struct recipe **ret);

/* For a charter that no cluster has yet. It can start nothing. */
int recipe_draft(struct machine *machine, const struct registry *registry,
                 const struct charter *charter, const struct manifest_member *spec,
                 struct recipe **ret);

/* Takes the draft. The recipe stays where it is, since processes point to it. */
void recipe_replace(struct recipe *recipe, struct recipe *draft);

/* For a former role's, whose manifest is about to be freed. */
void recipe_shelve(struct recipe *recipe, const struct manifest_member *remains);

/* One that has only its names until it is completed. */
int recipe_new_bare(struct machine *machine, const struct role *role, struct recipe **ret);

/* Harmless once it has succeeded. An adopted member runs on even while this fails. */
int recipe_complete(struct recipe *recipe);

void recipe_free(struct recipe *recipe);
DEFINE_CLEANUP(struct recipe *, recipe_free);
