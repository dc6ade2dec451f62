/* plan, apply and rollback. */
#include <dirent.h>
#include <string.h>

#include "base/error.h"
#include "fitness.h"
#include "output.h"
#include "plan.h"
#include "proposal.h"
#include "remote.h"

static bool is_bare(const char *folder) {
    DIR *entries = opendir(folder);
    bool bare = entries;

    for (const struct dirent *entry; bare && (entry = readdir(entries));)
        bare = entry->d_name[0] == '.';
    if (entries)
        closedir(entries);
    return bare;
}

/* Deleting the last manifest removes its cluster. Naming the wrong folder must not. */
static int check_emptiness_is_meant(const struct proposal *proposal, const char *folder) {
    const json_t *applied = state_applied(proposal->workspace.store.state);

    if (proposal->revision.n_resources > 0 || is_bare(folder) ||
        strcmp(folder, json_text_at(applied, "source")) == 0)
        return 0;
    return error_set(
        -ENOENT,
        "%s holds no *.yaml, *.yml or *.json; name the folder that does, or an empty one to "
        "remove all that is applied",
        folder);
}

static int propose_folder(struct proposal *proposal) {
    struct workspace *workspace = &proposal->workspace;
    const char *named = workspace->invocation->arguments[0];

    CLEANUP(freep) char *folder = realpath(named, NULL);
    if (!folder)
        return error_set(negative_errno(),
                         "cannot find %s: %m; name the folder that holds the manifests", named);

    int r = revision_add_folder(&proposal->revision, workspace->store.catalog, workspace->trust_dir,
                                folder);
    if (r >= 0)
        r = check_emptiness_is_meant(proposal, folder);
    revision_for_each (resource, &proposal->revision)
        if (r >= 0 && resource->policy)
            r = fitness_check_policy(resource->policy);
    return r < 0 ? r : proposal_advance(proposal, workspace_stamp("apply", folder));
}

static int run_plan(const struct invocation *invocation) {
    CLEANUP(proposal_deinit) struct proposal proposal = {0};

    int r = workspace_init(&proposal.workspace, invocation);
    if (r >= 0)
        r = workspace_peek(&proposal.workspace);
    if (r >= 0)
        r = propose_folder(&proposal);
    if (r < 0)
        return r;
    if (invocation->json)
        return output_json(TAKE(proposal.plan));

    plan_print(proposal.plan);
    output_line(proposal.next ? "`clusterctl apply` would replace revision %lld."
                              : "No changes; revision %lld would stay applied.",
                json_number_at(proposal.plan, "revision"));
    return 0;
}

const struct command command_plan = {
    .name = "plan",
    .arguments = "DIR",
    .summary = "Show what applying a folder would change",
    .description =
        "Checks the signed manifests and policies in DIR (*.yaml, *.yml and *.json), and\n"
        "compares them with the applied revision. Shows which members would restart, and\n"
        "those with neither their own user nor a sandbox. Writes nothing.\n",
    .examples = "clusterctl plan deploy\n",
    .options = {WORKSPACE_OPTIONS},
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_plan,
};

static int run_apply(const struct invocation *invocation) {
    return proposal_carry_out(invocation, WORKSPACE_CREATE, propose_folder);
}

const struct command command_apply = {
    .name = "apply",
    .arguments = "DIR",
    .summary = "Make a folder's manifests and policies the applied revision",
    .description =
        "Copies them and their relative programs into the state folder, all or nothing.\n"
        "What is applied and not in DIR is removed. If a running clusterd serves that\n"
        "state folder, this returns once the revision is in effect there.\n",
    .examples = "clusterctl apply deploy\n",
    .options = {WORKSPACE_OPTIONS, IF_REVISION_OPTION},
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_apply,
};

static int propose_rollback(struct proposal *proposal) {
    const struct workspace *workspace = &proposal->workspace;
    const struct store *store = &workspace->store;
    uint64_t number = 0;
    json_t *target;

    int given = invocation_number(workspace->invocation, "to", &number);
    if (given == EXIT_USAGE)
        return given;

    int r = state_find_target(store->state, given ? &number : NULL, &target);
    if (r < 0)
        return r;

    r = revision_load(&proposal->revision, store->catalog, workspace->trust_dir, target);
    if (r >= 0)
        r = revision_verify_programs(&proposal->revision, store->catalog);
    if (r >= 0)
        r = state_roll_back(store->state, target, workspace_stamp("rollback", NULL),
                            &proposal->next);
    return r < 0 ? r : proposal_plan(proposal);
}

static int run_rollback(const struct invocation *invocation) {
    return proposal_carry_out(invocation, WORKSPACE_USE, propose_rollback);
}

const struct command command_rollback = {
    .name = "rollback",
    .summary = "Go back to an earlier revision",
    .description =
        "Undoes the latest apply or import; run again, it undoes the one before. This is\n"
        "the only way to a lower serial, and it is put on record. `clusterctl refresh`\n"
        "lists the revisions that are kept.\n",
    .examples = "clusterctl rollback\n"
                "clusterctl rollback --to 4\n",
    .options = {WORKSPACE_OPTIONS, IF_REVISION_OPTION, {"to", "N", "Restore this revision"}},
    .json = true,
    .run = run_rollback,
};
