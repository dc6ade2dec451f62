#include "supervisor/recipe.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/fd.h"
#include "control/client.h"
#include "loop/descriptors.h"
#include "supervisor/filter.h"
#include "supervisor/landlock.h"

static int find_account(struct recipe *recipe) {
    const char *user = recipe->spec->user;
    char own[16];

    snprintf(own, sizeof(own), "%u", geteuid());
    int r = account_find(user ? user : own, &recipe->account);
    if (r < 0)
        return r;

    recipe->switches_user = recipe->account.uid != geteuid();
    if (!recipe->switches_user)
        recipe->account.gid = getegid();
    else if (geteuid() != 0)
        return error_set(-EPERM,
                         "clusterd runs as uid %u and cannot start a program as %s; run it as "
                         "root, or remove `user`",
                         geteuid(), user);
    return 0;
}

static bool declares(char *const *env, const char *name) {
    size_t length = strlen(name);

    for (; *env; env++)
        if (strncmp(*env, name, length) == 0 && (*env)[length] == '=')
            return true;
    return false;
}

/* As systemd sets them, so that sd_notify() and sd_watchdog_enabled() work. */
static int add_notify_variables(struct recipe *recipe) {
    const struct manifest_member *spec = recipe->spec;
    char **entries = recipe->environment;

    if (spec->ready != MANIFEST_READY_NOTIFY && spec->watchdog_ns == 0)
        return 0;

    recipe->notify_variable = entries[recipe->n_environment++] = calloc(1, RECIPE_NOTIFY_SIZE);
    if (!recipe->notify_variable)
        return error_no_memory();
    if (spec->watchdog_ns == 0)
        return 0;

    if (asprintf(&entries[recipe->n_environment], "WATCHDOG_USEC=%" PRIu64,
                 spec->watchdog_ns / 1000) < 0)
        return error_no_memory();
    recipe->n_environment++;
    return 0;
}

static int build_environment(struct recipe *recipe, const struct role *role) {
    char *const *declared = role->spec->env;
    const char *const defaults[][2] = {
        {"PATH", PROGRAM_SEARCH_PATH},
        {"HOME", recipe->account.home},
        {"USER", recipe->account.name},
        {"LOGNAME", recipe->account.name},
        {"CLUSTER_NAME", role->cluster->name},
        {"CLUSTER_ROLE", role->spec->role},
        {CONTROL_RUNTIME_VARIABLE, role->cluster->registry->runtime->path},
    };
    size_t n_declared = 0;

    while (declared[n_declared])
        n_declared++;

    char **entries = calloc(1 + ARRAY_SIZE(defaults) + n_declared + 2 + 1, sizeof(char *));
    if (!entries)
        return error_no_memory();

    recipe->environment = entries;
    recipe->n_environment = 1;
    for (size_t i = 0; i < ARRAY_SIZE(defaults); i++) {
        if (!defaults[i][1] || declares(declared, defaults[i][0]))
            continue;
        if (asprintf(&entries[recipe->n_environment], "%s=%s", defaults[i][0], defaults[i][1]) < 0)
            return error_no_memory();
        recipe->n_environment++;
    }
    for (size_t i = 0; i < n_declared; i++)
        if (!(entries[recipe->n_environment++] = strdup(declared[i])))
            return error_no_memory();
    return add_notify_variables(recipe);
}

static int check_limits(const struct recipe *recipe) {
    const struct manifest_limits *limits = &recipe->spec->limits;
    const struct cgroups *cgroups = &recipe->machine->cgroups;
    rlim_t most = descriptors_original_limit().rlim_max;

    if (limits->memory > 0 && !cgroups->has_memory)
        return error_set(-EOPNOTSUPP, "`limits.memory` needs a cgroup, but %s, or remove the limit",
                         cgroups->root ? "ours has no memory controller; delegate that too"
                                       : cgroups->obstacle);
    if (limits->files > most)
        return error_set(-EPERM,
                         "`limits.files` is above clusterd's own hard limit of %ju; lower the one "
                         "or raise the other",
                         (uintmax_t)most);
    return 0;
}

int recipe_build_ruleset(const struct recipe *recipe) {
    return landlock_build(&recipe->paths, recipe->program.path,
                          recipe->cluster->registry->runtime->path);
}

static int prepare_sandbox(struct recipe *recipe) {
    const struct manifest_member *spec = recipe->spec;

    if (!spec->sandbox.enabled)
        return 0;

    int r = paths_init(&recipe->paths, recipe->cluster->manifest, &spec->sandbox);
    if (r < 0)
        return r;

    CLEANUP(fd_close) int trial = recipe_build_ruleset(recipe);
    r = trial < 0 ? trial : filter_probe();
    return r < 0 ? r
                 : filter_compile(&spec->sandbox, recipe->notify_variable != NULL, &recipe->filter);
}

const char *recipe_label(const struct role *role, char label[RECIPE_LABEL_SIZE]) {
    snprintf(label, RECIPE_LABEL_SIZE, "%s:%s", role->cluster->name, role->spec->role);
    return label;
}

int recipe_new_bare(struct machine *machine, const struct role *role, struct recipe **ret) {
    CLEANUP(recipe_freep) struct recipe *recipe = calloc(1, sizeof(*recipe));
    if (!recipe)
        return error_no_memory();

    recipe->machine = machine;
    recipe->cluster = role->cluster;
    recipe->role = role;
    recipe->spec = role->spec;
    recipe->program.copy = -1;
    recipe_label(role, recipe->label);
    *ret = TAKE(recipe);
    return 0;
}

static void clear(struct recipe *recipe) {
    free(TAKE(recipe->filter.filter));
    paths_deinit(&recipe->paths);
    recipe->paths = (struct paths){0};
    for (size_t i = 1; i < recipe->n_environment; i++)
        free(recipe->environment[i]);
    free(TAKE(recipe->environment));
    recipe->n_environment = 0;
    recipe->notify_variable = NULL;
    account_deinit(&recipe->account);
    program_deinit(&recipe->program);
}

int recipe_complete(struct recipe *recipe) {
    const struct role *role = recipe->role;

    if (recipe->is_complete)
        return 0;

    clear(recipe);
    int r = program_init(&recipe->program, role->cluster->charter, role->spec);
    if (r >= 0)
        r = find_account(recipe);
    if (r >= 0)
        r = check_limits(recipe);
    if (r >= 0)
        r = build_environment(recipe, role);
    if (r >= 0)
        r = prepare_sandbox(recipe);
    recipe->is_complete = r >= 0;
    return r;
}

int recipe_new(struct machine *machine, const struct role *role, struct recipe **ret) {
    CLEANUP(recipe_freep) struct recipe *recipe = NULL;

    int r = recipe_new_bare(machine, role, &recipe);
    if (r >= 0)
        r = recipe_complete(recipe);
    if (r < 0)
        return error_set(r, "cannot start %s: %s", role->spec->role, cluster_strerror(r));

    *ret = TAKE(recipe);
    return 0;
}

/* Output is kept for as long as its cluster's name is listed, and past the daemon's end. */
static void forget_output(const struct recipe *recipe) {
    const struct registry *registry = recipe->cluster->registry;

    if (recipe->has_run && !registry->closing && !registry_find(registry, recipe->cluster->name))
        output_forget(&recipe->machine->output, recipe->label);
}

void recipe_free(struct recipe *recipe) {
    if (!recipe)
        return;

    forget_output(recipe);
    clear(recipe);
    free(recipe);
}
