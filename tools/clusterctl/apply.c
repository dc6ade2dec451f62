/* plan, apply, import and rollback: four ways to a next revision, and one way to commit it. */
#include <dirent.h>
#include <inttypes.h>
#include <string.h>

#include "fitness.h"
#include "output.h"
#include "plan.h"
#include "remote.h"
#include "state/refusal.h"
#include "workspace.h"

#define IF_REVISION_OPTION \
    { "if-revision", "N", "Refuse unless this is the applied revision" }

struct proposal {
    struct workspace workspace;
    struct revision revision;
    json_t *next; /* the state; NULL if nothing changes */
    json_t *plan;
};

static void proposal_deinit(struct proposal *proposal) {
    json_decref(proposal->plan);
    json_decref(proposal->next);
    revision_deinit(&proposal->revision);
    workspace_deinit(&proposal->workspace);
}

static int lock(struct workspace *workspace) {
    uint64_t expected = 0;

    int given = workspace_revision_option(workspace, "if-revision", &expected);
    int r = given == EXIT_USAGE ? given : workspace_lock(workspace, false);
    if (r != 0)
        return r;
    if (workspace->created)
        output_diagnostic("there was no state in %s, so it starts empty", workspace->store.path);

    uint64_t applied = revision_number(state_applied(workspace->store.state));
    if (given && expected != applied)
        return refusal(STATE_CHANGED, -ESTALE,
                       "the applied revision is %" PRIu64 ", not %" PRIu64
                       "; look at `clusterctl plan DIR` again",
                       applied, expected);
    return 0;
}

static int make_plan(struct proposal *proposal) {
    int r = plan_make(&proposal->workspace.store, &proposal->revision, &proposal->plan);

    if (r >= 0 && json_object_set_new(proposal->plan, "changed", json_boolean(proposal->next)) < 0)
        return error_no_memory();
    return r;
}

/* Takes the stamp. */
static int propose(struct proposal *proposal, json_t *stamp) {
    json_auto_t *record = revision_to_json(&proposal->revision);

    int r = state_advance(proposal->workspace.store.state, record, stamp, &proposal->next);
    return r < 0 ? r : make_plan(proposal);
}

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
    return error_set(-ENOENT,
                     "%s holds no *.yaml or *.yml; name the folder that does, or an empty one to "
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
    return r < 0 ? r : propose(proposal, workspace_stamp("apply", folder));
}

static void print_commit(const json_t *plan) {
    long long revision = json_number_at(plan, "revision");

    plan_print(plan);
    if (json_is_true(json_object_get(plan, "repaired")))
        output_line("Repaired the catalog.");
    if (json_object_get(plan, "restores"))
        output_line("Applied revision %lld, which restores revision %lld.", revision,
                    json_number_at(plan, "restores"));
    else if (json_is_true(json_object_get(plan, "changed")))
        output_line("Applied revision %lld.", revision);
    else
        output_line("No changes; revision %lld stays applied.", revision);
}

static int write_change(struct proposal *proposal) {
    struct store *store = &proposal->workspace.store;

    int r = store_begin(store, proposal->next);
    if (r < 0)
        return r;

    r = revision_publish(&proposal->revision, store);
    if (r >= 0)
        r = workspace_rehearse(&proposal->workspace);
    return r < 0 ? store_abandon(store, r) : store_commit(store);
}

static int commit(struct proposal *proposal) {
    struct store *store = &proposal->workspace.store;

    int r = proposal->next ? write_change(proposal) : revision_publish(&proposal->revision, store);
    if (r < 0)
        return r;

    const json_t *applied = state_applied(store->state);
    json_t *restores = proposal->next ? json_object_get(applied, "restores") : NULL;
    if (json_object_update_new(proposal->plan, json_pack("{sO sb sO*}", "revision",
                                                         json_object_get(applied, "revision"),
                                                         "repaired", r > 0, "restores", restores)) <
        0)
        return error_no_memory();
    return workspace_conclude(&proposal->workspace, proposal->plan, print_commit);
}

static int change(const struct invocation *invocation, int (*make)(struct proposal *proposal)) {
    CLEANUP(proposal_deinit) struct proposal proposal = {0};

    int r = workspace_init(&proposal.workspace, invocation);
    if (r == 0)
        r = lock(&proposal.workspace);
    if (r == 0)
        r = make(&proposal);
    return r != 0 ? r : commit(&proposal);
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
        "Checks the signed manifests and policies in DIR, *.yaml and *.yml, and compares\n"
        "them with the applied revision. Shows which members would restart, and those\n"
        "with neither their own user nor a sandbox. Writes nothing.\n",
    .examples = "clusterctl plan deploy\n",
    .options = {WORKSPACE_OPTIONS},
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_plan,
};

static int run_apply(const struct invocation *invocation) {
    return change(invocation, propose_folder);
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

static int unhex(const json_t *object, const char *key, char **ret, size_t *ret_size) {
    const char *hex = json_text_at(object, key);
    size_t length = strlen(hex);

    *ret = calloc(1, length / 2 + 1);
    if (!*ret)
        return error_no_memory();
    if (sodium_hex2bin((uint8_t *)*ret, length / 2, hex, length, NULL, ret_size, NULL) < 0)
        return error_set(-EBADMSG, "clusterd's answer has no %s in hexadecimal", key);
    return 0;
}

static int add_transient(struct proposal *proposal, const json_t *transient) {
    const struct workspace *workspace = &proposal->workspace;
    CLEANUP(signed_file_deinit) struct signed_file file = {0};

    int r = unhex(transient, "path", &file.path, NULL);
    if (r >= 0)
        r = unhex(transient, "text", &file.text, &file.text_size);
    if (r >= 0)
        r = unhex(transient, "signature", &file.signature, &file.signature_size);
    if (r < 0)
        return r;
    if (file.path[0] != '/')
        return error_set(-EBADMSG, "clusterd's answer has a path that is not absolute");
    return revision_add(&proposal->revision, workspace->store.catalog, workspace->trust_dir, &file);
}

static int propose_transients(struct proposal *proposal) {
    const struct workspace *workspace = &proposal->workspace;
    const json_t *applied = state_applied(workspace->store.state);
    json_auto_t *transients = NULL;
    const json_t *transient;
    size_t i;

    int r =
        remote_ask_json(&(struct control_request){.operation = "transients"}, NULL, 0, &transients);
    if (r == -ECONNREFUSED) {
        output_diagnostic("no clusterd is running, so there is nothing to import");
        r = 0;
    }
    json_array_foreach (transients, i, transient)
        if (r >= 0)
            r = add_transient(proposal, transient);
    if (r >= 0)
        r = revision_load(&proposal->revision, workspace->store.catalog, workspace->trust_dir,
                          applied);
    return r < 0 ? r : propose(proposal, workspace_stamp("import", NULL));
}

static int run_import(const struct invocation *invocation) {
    return change(invocation, propose_transients);
}

const struct command command_import = {
    .name = "import",
    .arguments = "",
    .summary = "Add the running transient clusters to the applied revision",
    .description =
        "Takes each cluster that came from `create` or --manifest into the state folder,\n"
        "with its relative programs. Nothing restarts. Put their manifests in the folder\n"
        "that you apply, or the next `apply` removes them.\n",
    .examples = "clusterctl import\n",
    .options = {WORKSPACE_OPTIONS, IF_REVISION_OPTION},
    .json = true,
    .run = run_import,
};

static int propose_rollback(struct proposal *proposal) {
    const struct workspace *workspace = &proposal->workspace;
    const struct store *store = &workspace->store;
    uint64_t number = 0;
    json_t *target;

    int given = workspace_revision_option(workspace, "to", &number);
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
    return r < 0 ? r : make_plan(proposal);
}

static int run_rollback(const struct invocation *invocation) {
    return change(invocation, propose_rollback);
}

const struct command command_rollback = {
    .name = "rollback",
    .arguments = "",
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
