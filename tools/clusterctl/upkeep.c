/* init and refresh, which look after a state folder and never change what is applied. */
#include <inttypes.h>

#include "base/error.h"
#include "manifest/schema.h"
#include "output.h"
#include "remote.h"
#include "table.h"
#include "workspace.h"

/*
 * This runs before each start of the daemon. So it waits neither for the daemon, nor for a lock
 * whose holder may be waiting for the daemon.
 */
static int run_init(const struct invocation *invocation) {
    CLEANUP(workspace_deinit) struct workspace workspace;
    struct store *store = &workspace.store;

    int r = workspace_init(&workspace, invocation);
    if (r >= 0 && (store_read(store) < 0 || store_check_settled(store) < 0))
        r = workspace_lock(&workspace, WORKSPACE_CREATE);
    if (r < 0)
        return r;

    uint64_t revision = revision_number(state_applied(store->state));
    if (invocation->json)
        return output_json(json_pack("{so sb sI}", "state_dir", json_from_bytes(store->path),
                                     "created", workspace.created, "revision",
                                     (json_int_t)revision));

    if (workspace.created)
        output_line("Made an empty state in %s.", store->path);
    else
        output_line("%s has a state already, at revision %" PRIu64 ".", store->path, revision);
    return 0;
}

const struct command command_init = {
    .name = "init",
    .summary = "Make a state folder, unless there is one",
    .description = "After this, `clusterd --state-dir` starts, with no clusters at first. A state\n"
                   "that is there stays as it is, and a change that was cut short is settled.\n",
    .examples = "clusterctl init --state-dir state\n",
    .options = {WORKSPACE_OPTIONS},
    .json = true,
    .run = run_init,
};

static int verify(const struct workspace *workspace) {
    CLEANUP(revision_deinit) struct revision revision = {0};
    const struct store *store = &workspace->store;

    int r =
        revision_load(&revision, store->catalog, workspace->trust_dir, state_applied(store->state));
    return r < 0 ? r : revision_verify_programs(&revision, store->catalog);
}

/* Only bytes with the applied digests can stay, so this serves nothing that was not applied. */
static int repair_from_source(struct workspace *workspace) {
    struct store *store = &workspace->store;
    const char *source = json_string_value(json_object_get(state_applied(store->state), "source"));
    CLEANUP(revision_deinit) struct revision revision = {0};

    if (source)
        revision_add_folder(&revision, store->catalog, workspace->trust_dir, source);
    return revision_repair(&revision, store);
}

static json_t *describe_revision(json_t *revision) {
    static const char *const keys[] = {"revision", "action", "time",    "uid",
                                       "source",   "parent", "restores"};
    json_t *summary = json_object();

    for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
        summary = json_with_key(summary, keys[i],
                                json_incref(json_object_get(revision, keys[i])) ?: json_null());

    for (enum resource_kind kind = 0; kind < RESOURCE_KINDS; kind++) {
        json_t *names = json_array();
        const char *name;
        json_t *entry;

        json_object_foreach (revision_entries(revision, kind), name, entry)
            names = json_with_item(names, json_string(name));
        summary = json_with_key(summary, resource_kind_key(kind), names);
    }
    return summary;
}

static json_t *describe_revisions(const json_t *state) {
    json_t *all = json_with_item(json_array(), describe_revision(state_applied(state)));
    json_t *revision;
    size_t i;

    json_array_foreach (state_history(state), i, revision)
        all = json_with_item(all, describe_revision(revision));
    return all;
}

static void print_refresh(const json_t *report) {
    CLEANUP(table_deinit)
    struct table table = {{">REVISION", "TIME", ">UID", "ACTION", "CLUSTERS"}};
    const json_t *revision;
    size_t i;

    json_array_foreach (json_object_get(report, "revisions"), i, revision) {
        CLEANUP(freep) char *clusters = json_join(json_object_get(revision, "clusters"));

        table_add_field(&table, revision, "revision");
        table_add_field(&table, revision, "time");
        table_add_field(&table, revision, "uid");
        if (json_has(revision, "restores"))
            table_add(&table, STYLE_PLAIN, "rollback to %lld",
                      json_number_at(revision, "restores"));
        else
            table_add_field(&table, revision, "action");
        table_add(&table, STYLE_PLAIN, "%s", clusters && clusters[0] != '\0' ? clusters : "-");
    }
    table_print(&table);
    output_line("Revision %lld is applied, and %s.", json_number_at(report, "revision"),
                json_is_true(json_object_get(report, "repaired")) ? "whole again" : "whole");
}

static int run_refresh(const struct invocation *invocation) {
    CLEANUP(workspace_deinit) struct workspace workspace;
    struct store *store = &workspace.store;

    int r = workspace_init(&workspace, invocation);
    if (r >= 0)
        r = workspace_lock(&workspace, WORKSPACE_REPAIR);
    if (r < 0)
        return r;
    if (workspace.created)
        output_diagnostic("there was no state in %s, so it starts empty", store->path);

    bool broken = verify(&workspace) < 0;
    r = broken ? repair_from_source(&workspace) : 0;
    if (r >= 0)
        r = store_tidy(store);
    if (r >= 0 && broken)
        r = verify(&workspace);
    if (r < 0)
        return r;

    json_auto_t *report = json_pack(
        "{sI sb so}", "revision", (json_int_t)revision_number(state_applied(store->state)),
        "repaired", broken, "revisions", describe_revisions(store->state));
    return report ? workspace_conclude(&workspace, report, print_refresh) : error_no_memory();
}

const struct command command_refresh = {
    .name = "refresh",
    .summary = "Check and repair the state folder, and bring the daemon in line",
    .description =
        "Settles a change that was cut short, restores a damaged state.json, and checks\n"
        "every digest and signature. A lost file is fetched from the folder that it was\n"
        "applied from, if it is still the same there. Lists the revisions that are kept.\n",
    .examples = "clusterctl refresh\n",
    .options = {WORKSPACE_OPTIONS},
    .json = true,
    .run = run_refresh,
};
