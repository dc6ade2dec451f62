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

static int build_environment(struct recipe *recipe, const struct manifest *manifest) {
    char *const *declared = recipe->spec->env;
    const char *const defaults[][2] = {
        {"PATH", MANIFEST_SEARCH_PATH},
        {"HOME", recipe->account.home},
        {"USER", recipe->account.name},
        {"LOGNAME", recipe->account.name},
        {"CLUSTER_NAME", manifest->name},
        {"CLUSTER_ROLE", recipe->spec->role},
        {CONTROL_RUNTIME_VARIABLE, recipe->registry->runtime->path},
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
    return landlock_build(&recipe->paths, recipe->program.path, recipe->registry->runtime->path);
}

static int prepare_sandbox(struct recipe *recipe, const struct manifest *manifest) {
    const struct manifest_member *spec = recipe->spec;

    if (!spec->sandbox.enabled)
        return 0;

    int r = paths_init(&recipe->paths, manifest, &spec->sandbox);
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

static struct recipe *allocate(struct machine *machine, const struct registry *registry,
                               const struct manifest_member *spec) {
    struct recipe *recipe = malloc(sizeof(*recipe));

    if (recipe)
        *recipe = (struct recipe){
            .machine = machine, .registry = registry, .spec = spec, .program.copy = -1};
    return recipe;
}

int recipe_new_bare(struct machine *machine, const struct role *role, struct recipe **ret) {
    struct recipe *recipe = allocate(machine, role->cluster->registry, role->spec);
    if (!recipe)
        return error_no_memory();

    recipe->cluster = role->cluster;
    recipe_label(role, recipe->label);
    *ret = recipe;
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

static int fill(struct recipe *recipe, const struct charter *charter) {
    clear(recipe);

    int r = program_init(&recipe->program, charter, recipe->spec);
    if (r >= 0)
        r = find_account(recipe);
    if (r >= 0)
        r = check_limits(recipe);
    if (r >= 0)
        r = build_environment(recipe, charter->manifest);
    if (r >= 0)
        r = prepare_sandbox(recipe, charter->manifest);
    recipe->is_complete = r >= 0;
    return r;
}

int recipe_complete(struct recipe *recipe) {
    return recipe->is_complete ? 0 : fill(recipe, recipe->cluster->charter);
}

int recipe_draft(struct machine *machine, const struct registry *registry,
                 const struct charter *charter, const struct manifest_member *spec,
                 struct recipe **ret) {
    CLEANUP(recipe_freep) struct recipe *recipe = allocate(machine, registry, spec);

    int r = recipe ? fill(recipe, charter) : error_no_memory();
    if (r < 0)
        return error_set(r, "cannot start %s: %s", spec->role, cluster_strerror(r));

    *ret = TAKE(recipe);
    return 0;
}

int recipe_new(struct machine *machine, const struct role *role, struct recipe **ret) {
    const struct cluster *cluster = role->cluster;

    int r = recipe_draft(machine, cluster->registry, cluster->charter, role->spec, ret);
    if (r < 0)
        return r;

    (*ret)->cluster = cluster;
    recipe_label(role, (*ret)->label);
    return 0;
}

void recipe_replace(struct recipe *recipe, struct recipe *draft) {
    draft->cluster = recipe->cluster;
    draft->has_run = recipe->has_run;
    memcpy(draft->label, recipe->label, sizeof(draft->label));

    clear(recipe);
    *recipe = *draft;
    free(draft);
}

void recipe_shelve(struct recipe *recipe, const struct manifest_member *remains) {
    recipe->spec = remains;
    recipe->program.sha256 = NULL;
    recipe->is_complete = false;
}

/* Output is kept for as long as its cluster's name is listed, and past the daemon's end. */
static void forget_output(const struct recipe *recipe) {
    const struct registry *registry = recipe->registry;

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
