#include "proposal.h"

#include <inttypes.h>

#include "output.h"
#include "plan.h"
#include "remote.h"
#include "state/refusal.h"

void proposal_deinit(struct proposal *proposal) {
    json_decref(proposal->plan);
    json_decref(proposal->next);
    revision_deinit(&proposal->revision);
    workspace_deinit(&proposal->workspace);
}

static int lock(struct workspace *workspace, enum workspace_mode mode) {
    uint64_t expected = 0;

    int given = invocation_number(workspace->invocation, "if-revision", &expected);
    int r = given == EXIT_USAGE ? given : workspace_lock(workspace, mode);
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

int proposal_plan(struct proposal *proposal) {
    int r = plan_make(&proposal->workspace.store, &proposal->revision, &proposal->plan);

    if (r >= 0 && json_object_set_new(proposal->plan, "changed", json_boolean(proposal->next)) < 0)
        return error_no_memory();
    return r;
}

int proposal_advance(struct proposal *proposal, json_t *stamp) {
    json_auto_t *record = revision_to_json(&proposal->revision);

    int r = state_advance(proposal->workspace.store.state, record, stamp, &proposal->next);
    return r < 0 ? r : proposal_plan(proposal);
}

static void print_commit(const json_t *plan) {
    long long revision = json_number_at(plan, "revision");

    plan_print(plan);
    if (json_is_true(json_object_get(plan, "repaired")))
        output_line("Repaired the catalog.");
    if (json_has(plan, "restores"))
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
    if (json_object_update_new(proposal->plan, json_pack("{sO sb sO?}", "revision",
                                                         json_object_get(applied, "revision"),
                                                         "repaired", r > 0, "restores", restores)) <
        0)
        return error_no_memory();
    return workspace_conclude(&proposal->workspace, proposal->plan, print_commit);
}

int proposal_carry_out(const struct invocation *invocation, enum workspace_mode mode,
                       int (*make)(struct proposal *proposal)) {
    CLEANUP(proposal_deinit) struct proposal proposal = {0};

    int r = workspace_init(&proposal.workspace, invocation);
    if (r == 0)
        r = lock(&proposal.workspace, mode);
    if (r == 0)
        r = make(&proposal);
    return r != 0 ? r : commit(&proposal);
}
